time_series: >-
  After Figure 1 of Tobler et al. 2020. (a) Stacked organics, nitrate, sulfate and ammonium; negative
  values stack downward. (b) Chloride by the default fragmentation table, or as exported. (c, d) Sample
  less filter at m/z 35 and 36, where there are spectra. Flagged runs are left out, except those
  flagged only for negative values.
composition: >-
  Each species' share of the mass in the valid runs, (a) against time and (b) in classes of the total
  mass with equally many runs. Negative means count as zero. Ammonium and chloride are left out if most runs
  lack them.
daily_cycles: >-
  The valid runs by the local hour of their middle: median (line), quartiles (band) and mean (dotted).
organics: >-
  The shares of the organics at m/z 44 (oxidised) against those at m/z 43 (fresher) and m/z 60
  (biomass burning), in valid runs whose organics are three times their random error or more; of many
  runs, an evenly spaced part. Last panel: the mean spectrum of the matrix for PMF.
valve_trace: >-
  After Figure 2 of Tobler et al. 2020. The signals at m/z 35 and 36 while the filter valve switches.
  Dots mark when a normal scan reads them. A signal that is still higher at the filter's dot than at
  the sample's gives a negative difference.
salt_cycles: >-
  After Figure 3 of Tobler et al. 2020. The mean cycle of sample (grey) and filter (white) for each
  salt. The other salts are scaled to the minimum and maximum of NH₄Cl or, without it, of the first.
voltage_cycles: >-
  After Figure 4 of Tobler et al. 2020. The mean cycle of sample (grey) and filter (white) at each
  vaporizer voltage.
corrected_chloride: >-
  After Figure 5 of Tobler et al. 2020. Chloride from m/z 36 alone, with this instrument's RIE from
  NH₄Cl, beside chloride by the default table.
diagnosis: >-
  (a) The share of runs in which m/z 35, or without spectra the exported chloride, is negative;
  the band holds the likely dates of the onset.
  (b) Measured ammonium against that which would neutralise sulfate, nitrate and chloride; slopes are
  through the origin. (c) With spectra: R² of m/z 36 with ammonium and with the ions of other salts.
  Organics also give ions at m/z 39, 58 and 74.
calibration: >-
  (a) The nitrate signal at m/z 30 and 46 against the mass of NH₄NO₃'s nitrate by the counter.
  (b–e) The signals of cation and anion in NH₄NO₃, (NH₄)₂SO₄ and NH₄Cl; lines are fits through the
  origin, one for each calibration. Titles give the mean and standard deviation. (f) The RIE of revised
  chloride in each calibration, with its standard error.
