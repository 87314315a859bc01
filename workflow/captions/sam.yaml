seasons: >-
  Volume mixing ratios, N₂/Ar and O₂/Ar against solar longitude, coloured by Mars year. Circles and
  squares are reprocessed experiments, with counting and systematic errors together. The other
  symbols are the archive's level 2 values with their stated errors, but the bar of CO₂ is the error
  of 1 minus the other gases. Crosses are level 2 values that a rule flags, drawn on the edge if
  they lie beyond the panel. The star and the band are published values.
mission: >-
  The same values against mission sol, where a drift between the years shows as a slope.
closure: >-
  Our mixing ratios over the mean of level 2's unflagged regions, for each experiment that has both.
  The bars hold both errors; that of level 2's CO₂ ignores that the gases sum to 1. The two scan
  modes are drawn a little apart. This is not a test if the constants were fitted to level 2.
intervals: >-
  Ion traces: single readings at the m/z of sam.traces, before background subtraction, with the
  intervals taken as background and as numbered sample regions. Only the filled points were averaged.
  Ticks mark the start of each scan. A reading of zero, or one past all correction, is drawn at
  20 counts/s. The setting sam.intervals overrides the choice.
spectra: >-
  After Figure 1 of Franz et al. 2015. (a) Mean background-subtracted fractional scans at the lowest
  and highest pressure of the calibration series or, without one, of the experiments. (b, c) The
  boxes show the rise of m/z 22 and 45; the titles give the growth of each peak's area, with its
  counting error.
m22_correction: >-
  After Figure 2 of Franz et al. 2015. Left: 22/45 and 45/46 against the m/z 45 signal, which stands
  for the pressure. Right: the factor of equation 2 against the observed m/z 22. The points are
  45/22, scaled to lie on average on the derived line or, without one, on the published line, so
  only their slope tests it. The band is the derived line's error; the points' errors are from counting.
thermograms: >-
  Evolved gas: count rates against the oven's temperature, corrected for dead time, with the
  background left in. Each shaded area is one release above its straight background, and each
  triangle marks a peak. An open one may be a fragment or an isotopologue of another gas.
  Water is shown at m/z 17 where m/z 18 is not read. The settings
  sam.evolved_gas.mz and sam.evolved_gas.drawn choose further m/z and other runs.
releases: >-
  The releases of every evolved-gas run. Each symbol is a peak, and its line spans the temperatures
  over which the counts are summed. Open symbols are saturated or cut off by the end of the run.
  Releases that may be fragments of another gas are left out here, but listed in evolved_gas.csv.
