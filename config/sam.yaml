# Curiosity SAM, from the PDS archive. Relative paths start at this file's folder.
# Only `archive` is needed; docs/sam.md explains the rest.
sam:
  # Level 1A, 1B and 2 files under their PDS names, at any depth; `ionmill fetch` gets them.
  # Tables with oven temperatures are evolved-gas runs, and may have any name.
  archive: data/sam

  # Runs that hold the atmosphere are reprocessed. Add others, or leave some out.
  # include: [25079]
  # exclude: [25008]

  # Look at figures/intervals first, and override it where it is wrong.
  # Times are seconds from the first reading, or the spacecraft clock. These are examples.
  # intervals:
  #   25012:
  #     background: [0, 300]
  #     samples: [[600, 1200], [2400, 3000]]

  # The m/z that this figure draws and traces.csv lists.
  # traces: [14, 22, 40, 44]

  # The data choose the interpretation of the paper's m/z 22 correction. Or set `first` or `second`.
  # reading: auto

  # Runs that heat a solid sample need no settings. These are examples; see docs/sam-evolved-gas.md.
  # evolved_gas:
  #   mz: [15, 78]
  #   drawn: [S1512]
  #   windows:
  #     S1512: [{before: [1400, 1440], after: [1800, 1900], mz: [44]}]
  #   sensitivity: {44: 1.0e+8}  # counts per micromole: your own, for this is not SAM's value

  # The experiments of the mean in Table 3.
  # mean_of: [25012, 25027]

  # Level 1A needs a dead time, which is fitted, by period, to experiments in both 1A and 1B.
  # To give your own for all periods, in seconds and with a relative error (not SAM's values):
  # dead_time: {alpha: 3.0e-8, beta: 2.0e-7, error: 0.1}

  # The paper's set; `derived` from the runs below; fitted to the calibration cell (`cgas`) or to
  # the archive's own results (`level2`); or a YAML file of your own.
  # constants: franz2015

  # Runs of known gas, each with background scans and then sample scans.
  # calibration:
  #   pressure_series: lab/series
  #   pure_co2: lab/co2*.tab
  #   mixture: lab/mars_mix.tab
  #   composition: {CO2: 95.5, Ar: 1.6, N2: 2.7, O2: 0.13, CO: 0.07}
  #   composition_error: 0.02
  #   true_m22_m45: {unit: 0.55, fractional: 0.44}  # without the pressure effect, if you know it
  #   level: 1b

  # If the column of count rates is not recognised.
  # rate_column: COUNTS PER SECOND

  # These are derived from the data, unless you set them.
  # saturation_rate: 4.5e+6
  # area_scale: 0.1

  # These are the defaults. The expected isotope ratios mostly decide the interpretation.
  # isotope_ratios: {m45_m44: 0.01246, m46_m44: 0.0042, error: 0.02, ar40_ar36: 1900,
  #   ar40_ar36_error: 0.05, m22_scatter: 0.15}
  # cell_error: 0.02
  # integration_time: 0.017
  # peak_half_width: 0.4
  # drift_correction: true
