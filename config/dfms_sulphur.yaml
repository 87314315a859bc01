# A ratio that is not in the paper, 34S/32S in H2S, on synthetic data:
#   ionmill run config/dfms_sulphur.yaml --out sulphur
# For real data, drop `simulate` and name your own files.
simulate:
  seed: 1

dfms:
  archive: simulated/dfms/archive
  geometry: simulated/dfms/geometry.csv
  gain_steps: simulated/dfms/gain_steps.csv
  pixel_gain: simulated/dfms/pixel_gain.csv

  # m/z 34 and 36 are always fitted. An ion of another mass goes in `ions`, or needs `survey: true`.
  ratios: ["H2[34S]+/H2[32S]+"]
