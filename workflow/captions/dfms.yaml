pooled: >-
  The co-added spectra of each mass, aligned on their peaks, with the fitted ions. Below each,
  the residuals over their errors, which should stay in the grey band of ±3. At a few ions a spectrum,
  only these sums show a wrong model. Further masses are in the folder dfms/pooled.
figure1: >-
  Sums of up to 13 consecutive spectra of one day at m/z 35 to 38, LEDA row B. Points are the data,
  dotted curves the fitted ions, and the solid curve their sum. After Figure 1 of Dhooghe et al. 2021.
figure2: >-
  Ion rates in LEDA rows A and B, with flagged spectra in grey, and the ratio of the rows where both
  are above twice their error. A dashed line marks a break of B/A found in the data. After Figure 2.
figure3: >-
  ³⁷Cl⁺ against ³⁵Cl⁺. Rates are scaled to 10 km by an inverse square law where the distance is known.
  Colour is time, with perihelion marked on the bar. Lines are the two averages of the ratio of areas,
  with their random errors. Pairs with an area of 0 or less are not shown. After Figure 3.
figure4: >-
  H³⁷Cl⁺, with CS₂²⁺ removed, against H³⁵Cl⁺, where H³⁵Cl⁺ outweighs CS₂⁺. Drawn as the figure of
  ³⁷Cl⁺ against ³⁵Cl⁺. After Figure 4.
figure5: >-
  ³⁵Cl⁺ against H³⁵Cl⁺. Drawn as the figure of ³⁷Cl⁺ against ³⁵Cl⁺. After Figure 5.
figure6: >-
  ³⁵Cl⁺/H³⁵Cl⁺ of each pair of spectra, in both rows, with the moving averages by both estimators and
  their random errors. The band spans the fragmentation ratios of HCl and NH₄Cl. A few noisy pairs may lie above the axes. After Figure 6.
figure7: >-
  ³⁷Cl⁺ against H³⁷Cl⁺, with CS₂²⁺ removed, where H³⁵Cl⁺ outweighs CS₂⁺. Drawn as the figure of
  ³⁷Cl⁺ against ³⁵Cl⁺. After Figure 7.
figure8: >-
  δ³⁷Cl of the coma against Standard Mean Ocean Chloride, with its total 1σ error, beside the published
  value and those of the table dfms.literature. After Figure 8.
figureA1: >-
  CS₂²⁺, the signal at m/z 38 less the H³⁷Cl⁺ that the isotope ratio implies, against CS₂⁺. Drawn as
  the figure of ³⁷Cl⁺ against ³⁵Cl⁺. After Figure A1.
binned_ratios: >-
  Ratios of areas in bins of time, of distance from the comet and of distance from the Sun, by both
  estimators and with random errors. The grey line is the mission's ratio of summed counts, and the
  boxes span the periods of dfms.periods and their errors.
calibration: >-
  The calibration fitted to the archive (lines) and the sums of spectra behind it (points): the
  position p₀ against time, magnet temperature and mass, each with the other two taken out, and the
  width of the peak's core. Points far from their line mean peaks that the list of ions does not explain.
mean_spectrum: >-
  The mission's mean spectrum, from the co-added spectra of each commanded mass in both rows, with its ions
  named. The empty stretches between the masses are cut out, and each strip ends at its noise.
ions: >-
  The rates of the ions of dfms.plot_ions against time, in both rows and every mode, with their random
  errors. Flagged spectra are grey, and rates of 0 or less are not shown. No background is subtracted.
densities: >-
  The densities of the parents in dfms.sensitivities against time, with their total errors (equation 2).
  Densities of 0 or less are not shown.
