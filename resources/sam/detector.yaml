# What the level 1A tables of the PDS archive show of the detector. Rates are counts per second.

# The highest rate of a flight table is 4.03e6 to 4.74e6 up to this sol, where it folds near 4.7e6,
last_early_sol: 1883
early_ceiling: {lowest: 4.03e+6, usual: 4.7e+6, highest: 4.74e+6}
# and 7.0e6 to 12.2e6 from this one.
first_late_sol: 2072
late_ceiling: {lowest: 7.0e+6, usual: 7.0e+6, highest: 12.2e+6}

# An estimate from four level 1B values of sol 1546 and the early ceiling, in seconds. It corrects
# nothing: it only sizes the error of a table that stays uncorrected.
rough_dead_time: {alpha: 5.4e-9, beta: 5.8e-7}

# The testbed has a detector of its own. The curve is that of run S1512, and only sizes errors.
testbed_ceiling: 7.9e+6
rough_testbed_dead_time: {alpha: 1.74e-8, beta: 6.2e-8, form: true_rate}
