# Transmission, yield and their errors. Dhooghe et al. 2021, sections 2.4 and 2.5, Appendices A and D.
transmission_exponent: -0.5
transmission_exponent_error: 0.5
threshold_velocity_km_s: 33.0
threshold_velocity_error: 0.10
# Heavier ions are post-accelerated, and the relations below no longer hold.
highest_mz: 70
# The paper applies the yield formula to m/z 35 to 38 only.
checked_mz: [34.9, 38.1]

# Not printed in the paper, but derived from it. An acceleration voltage of 68.4 kV / (m/z) gives its
# yield ratios 1.148 and 1.145; then (ab)H / (ab)Cl = 0.0805 gives 1.007 and 1.010.
acceleration_volts_times_mz: 68400.0
# The paper takes the yield of chlorine to be that of sulphur.
yield_coefficients: {H: 0.0805, Cl: 1.0, S: 1.0}

# Relative errors, which the paper adds linearly.
errors:
  gain_ratio: 0.001
  cross_section: 0.00001
  fragmentation: 0.00001
  yield_from_velocity: 0.013
  yield_from_threshold: 0.005
  yield_of_hydride: {35Cl+/H35Cl+: 0.027, 37Cl+/H37Cl+: 0.028}
  cs2_removal: 0.002
  cs2_ratio: 0.006
  # For each of the two ions. A long average divides it by 3.
  degradation: 0.01
  degradation_averaging: 3
