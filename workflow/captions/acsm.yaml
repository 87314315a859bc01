station_year: >-
  The record on one page. (a) The time that valid runs cover. (b) The days on which any species has
  each flag. (c) The calibration values; their medians are in brackets. (d) The ion balance and
  (e) the mass closure of each day. Grey bands are the limits of the checks.
closure: >-
  The species, with black carbon where it is known, against an independent mass or volume. (a) Both
  series. (b) Their ratio on each day, with any step in it. (c) The orthogonal regression of all
  pairs. (d) Its slope in each month. Grey bands are the limits of the check.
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
source_shares: >-
  Each factor's share of the fitted organic mass (dot), and its range among the solutions that fit
  equally well (bar). If the runs span several seasons: (a) in all runs, (b) in each season.
source_profiles: >-
  The mass spectrum of each factor, which sums to 1. Thin lines are the ranges among the solutions
  that fit equally well, and black dashes the anchor.
source_series: >-
  The mass of each factor (line), and its range among the solutions that fit equally well (band).
source_daily_cycles: >-
  The mean mass of each factor by the local hour of the middle of a run. The band is the mean of the
  runs' ranges.
source_tracers: >-
  Pearson's correlation of each factor with the inorganic species and the columns of the external
  tables; of many tracers, the 16 strongest.
rolling_profiles: >-
  Rolling PMF: for each factor, the three m/z whose shares change most from window to window. Lines
  are means of the kept fits, and bands the ranges among the solutions that fit equally well.
factor_scan: >-
  Choosing the number of factors. (a) Q over its expected value, which levels off near 1 when the
  factors suffice. (b) Each free factor is joined to the one that it follows most closely with one
  factor less; a thicker line is a higher correlation. (c, d) The residuals by m/z and by time, which
  lie near 1 where the fit is as good as the errors allow.
