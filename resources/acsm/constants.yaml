# The customary relative ionization efficiencies of the vendor's software. Ammonium has none here:
# it is calibrated on every instrument.
default_rie:
  quadrupole: {Org: 1.4, NO3: 1.1, SO4: 1.2, Chl: 1.3}
  tof: {Org: 1.4, NO3: 1.05, SO4: 1.2, Chl: 1.3}

default_collection_efficiency: 0.5

# Calibration salts. Assumed: the densities (g/cm3) and shape factors. Setting: calibration.density.
salts:
  NH4NO3: {anion: NO3, ammonium: 1, density: 1.72, shape_factor: 0.8}
  (NH4)2SO4: {anion: SO4, ammonium: 2, density: 1.77, shape_factor: 1.0}
  NH4Cl: {anion: Chl, ammonium: 1, density: 1.53, shape_factor: 1.0}

# What the check of the calibration passes. Our own ranges, set wide around the values in the real
# exports that we have seen and in Tobler et al. 2020. Setting: limits.calibration.
usual_range:
  response_factor: [1.0e-11, 2.0e-10]
  ionization_efficiency: [20, 1000]
  rie_Org: [0.7, 3.5]
  rie_NO3: [0.8, 1.4]
  rie_SO4: [0.2, 2.5]
  rie_NH4: [1.5, 13]
  rie_Chl: [0.2, 3]
  rie_Chl_revised: [0.1, 3]
