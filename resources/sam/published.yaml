# Published results, as [value, error].

franz2015:  # Planetary and Space Science, Table 3 and section 4: sols 45 and 77
  experiments: [25012, 25027]
  CO2: [0.957, 0.016]
  Ar: [0.0207, 0.0002]
  N2: [0.0203, 0.0003]
  O2: [1.73e-3, 0.06e-3]
  CO: [7.49e-4, 0.026e-4]  # as printed; 0.26e-4 is probably meant
  40Ar/14N: [0.51, 0.01]

mahaffy2013:  # as quoted in Table 3 of Franz et al. 2015
  CO2: [0.960, 0.007]
  Ar: [0.0193, 0.0003]
  N2: [0.0189, 0.0003]
  O2: [1.45e-3, 0.09e-3]
  CO_upper_limit: 1.0e-3

trainer2019:  # annual means, with the constants of 2017
  CO2: [0.951, 0.003]
  Ar: [0.0194, 0.0004]
  N2: [0.0259, 0.0006]
  O2: [1.61e-3, 0.09e-3]
  CO: [5.8e-4, 0.8e-4]

# The sum of the nine rates of m/z 22 over the central one, in a flight scan of experiment 25032.
m22_sum_over_height: 4.74

# The centroids of the markers in that scan, less their whole m/z.
flight_peak_centres: {12: -0.004, 14: 0.011, 22: 0.076, 32: -0.012, 40: -0.047}

# Rates over that at m/z 15, in a unit scan of the same experiment, which holds hydrocarbons. They
# are upper limits: only CO2's share of m/z 12 is taken off, and N2, Ar and HCl add to the others.
hydrocarbons_over_m15: {12: 0.06, 14: 0.28, 36: 0.006, 40: 0.17}

# The share of the signal that each correction removes on Mars, in fractional scans:
# Franz et al. 2015, 3.2.2 and 3.2.3.
usual_corrections:
  m22: [0.05, 0.08]
  m32: [0.30, 0.50]

# N2/Ar steps up in the level 2 files from this sol: the N2 constant was revised in 2017.
first_sol_of_revised_n2: 1710
