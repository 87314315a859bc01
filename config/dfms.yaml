# Rosetta DFMS, from the PSA or PDS archive. Relative paths start at this file's folder.
# docs/dfms.md explains the steps, and docs/configuration.md lists every key.
dfms:
  # Products at any depth, unpacked or as .tar, .tgz or .zip volumes; `ionmill fetch` gets them.
  archive: data/dfms

  # A SPICE meta-kernel, or a table of time, distance_km, off_pointing_deg, solar_aspect_deg.
  # Without it there is no pointing cut.
  geometry: data/spice/rosetta.tm

  # Level 3 needs no gains. Level 2 needs these tables, or some level 3 twins in the archive.
  # gain_steps: gain_steps.csv   # time, row, step, gain
  # pixel_gain: pixel_gain.csv   # time, row, pixel, gain

  # excluded_periods: excluded.csv   # start, end, reason
  # literature: literature.csv       # name, delta_37cl, error: for Figure 8

  # The mean rates of this period are subtracted as the spacecraft's own gas.
  # background: {start: 2014-05-01, end: 2014-05-31}

  # Ratios for your own periods, beside the paper's. The end is not in the period.
  # periods: {early: [2014-08-01, 2014-12-01], perihelion: [2015-07-01, 2015-10-01]}

  # Further ratios: see dfms_sulphur.yaml. Every mass, and densities: dfms_survey.yaml.

  # These are the defaults.
  # fit:
  #   mcp_correction: forward   # or division
  # flags:
  #   start: 2014-08-06
  #   end: 2016-01-11           # null leaves the cut to the test of LEDA B/A
  # bins:
  #   days: 30
  # average:
  #   pairing_minutes: 30
  #   hcl_to_cs2: 1.0
  #   step_gain_error: 0.1
