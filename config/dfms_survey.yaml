# Every ion at every mass, ratios of any of them, and neutral densities. docs/dfms-survey.md explains it.
# Relative paths start at this file's folder.
dfms:
  archive: data/dfms
  geometry: data/spice/rosetta.tm
  survey: true

  # Any two ions of ions.csv. A new line refits nothing.
  ratios:
    - HDO+/H2O+       # D/H is half of it
    - H2[18O]+/H2O+   # 18O/16O
    - O2+/H2O+        # areas only, unless average.yield_coefficients has O

  # The ions of the figure `ions`.
  plot_ions: [H2O+, CO+, CO2+, O2+]

  # For densities: a table of parent, ion, fraction, sensitivity. ionmill has no such numbers.
  # sensitivities: sensitivities.csv

  # The default window is that of the chlorine paper, and ends on 2016-01-11.
  # flags:
  #   end: null
