# The configuration of plain `snakemake`, when no --configfile is given. README.md beside this file
# says how to change it. As shipped it is the demo: for your own data, delete all below.
simulate:
  seed: 1

dfms:
  archive: simulated/dfms/archive
  geometry: simulated/dfms/geometry.csv
  gain_steps: simulated/dfms/gain_steps.csv
  pixel_gain: simulated/dfms/pixel_gain.csv
  survey: true
  sensitivities: simulated/dfms/sensitivities.csv
  ratios: [HDO+/H2O+]
  periods: {perihelion: [2015-07-01, 2015-10-01]}

sam:
  archive: simulated/sam/archive
  calibration:
    pressure_series: simulated/sam/calibration/pressure_series
    pure_co2: simulated/sam/calibration/pure_co2
    mixture: simulated/sam/calibration/mixture
    composition: {CO2: 94.5, Ar: 2.0, N2: 2.5, O2: 0.5, CO: 0.5}
    level: 1b

acsm:
  data: simulated/acsm/campaign.itx
  collection_efficiency: 0.5
  calibration:
    counter: simulated/acsm/counter.csv
  valve_switching:
    data: simulated/acsm/switching.csv
