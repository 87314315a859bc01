# What release 0.1.0 wrote, by folder. It kept no records, so these names stand in for them
# when a run sets its products aside.
dfms: [
  calibration.nc, error_budget.csv, example_spectra.nc, fits.nc, gain_steps.csv, gains.nc,
  geometry.nc, ion_rates.nc, moving_average.csv, pairs.nc, pixel_gain.csv, ratios.csv, ratios.nc,
  rejected.csv, summary.json, figures/calibration.pdf, figures/calibration.png,
  figures/figure1.pdf, figures/figure1.png, figures/figure2.pdf, figures/figure2.png,
  figures/figure3.pdf, figures/figure3.png, figures/figure4.pdf, figures/figure4.png,
  figures/figure5.pdf, figures/figure5.png, figures/figure6.pdf, figures/figure6.png,
  figures/figure7.pdf, figures/figure7.png, figures/figure8.pdf, figures/figure8.png,
  figures/figureA1.pdf, figures/figureA1.png, tables/table2.csv, tables/table2.tex,
  tables/table3.csv, tables/table3.tex, tables/table4.csv, tables/table4.tex, tables/tableA1.csv,
  tables/tableA1.tex, spectra/*/*.nc, spectra/*/tally.json,
  spectra/*/.snakemake_timestamp
  ]
sam: [
  calibration.nc, constants.yaml, experiments.csv, intervals.csv, level2.nc, mixing_ratios.csv,
  mixing_ratios.nc, rejected.csv, scans.nc, signals.nc, summary.json, figures/intervals.pdf,
  figures/intervals.png, figures/m22_correction.pdf, figures/m22_correction.png,
  figures/mission.pdf, figures/mission.png, figures/seasons.pdf, figures/seasons.png,
  figures/spectra.pdf, figures/spectra.png, tables/table1.csv, tables/table1.tex,
  tables/table2.csv, tables/table2.tex, tables/table3.csv, tables/table3.tex
  ]
acsm: [
  calibration.nc, calibrations.csv, conflicts.csv, daily.csv, daily.nc, diagnosis.nc, hourly.csv,
  hourly.nc, rejected.csv, runs.nc, species.csv, species.nc, summary.json, switching.csv,
  switching.nc, figures/calibration.pdf, figures/calibration.png, figures/corrected_chloride.pdf,
  figures/corrected_chloride.png, figures/diagnosis.pdf, figures/diagnosis.png,
  figures/salt_cycles.pdf, figures/salt_cycles.png, figures/time_series.pdf,
  figures/time_series.png, figures/valve_trace.pdf, figures/valve_trace.png,
  figures/voltage_cycles.pdf, figures/voltage_cycles.png, tables/calibration.csv,
  tables/calibration.tex, tables/diagnosis.csv, tables/diagnosis.tex, tables/statistics.csv,
  tables/statistics.tex, tables/switching.csv, tables/switching.tex, tables/table1.csv,
  tables/table1.tex
  ]
