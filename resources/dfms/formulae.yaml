# Which formulae are offered for a peak, and in what order. All of this is our assumption: it names
# peaks, and changes no rate. A cost is −ln of how common we expect an ion to be.
elements: # the most atoms in a formula, the cost of each, and the bonds that it can make
  C: {most: 10, cost: 0.8, valence: 4}
  N: {most: 3, cost: 1.8, valence: 3}
  O: {most: 4, cost: 1.0, valence: 2}
  S: {most: 4, cost: 1.8, valence: 2}
rare_elements: # a formula has one of these at most
  F: {most: 3, cost: 4.0, valence: 1}
  Cl: {most: 2, cost: 4.0, valence: 1}
  Br: {most: 1, cost: 5.0, valence: 1}
  I: {most: 1, cost: 6.0, valence: 1}
  P: {most: 1, cost: 5.0, valence: 3}
# Each stands alone, and all its stable isotopes count alike: a comet's are not the air's.
noble_gases: [He, Ne, Ar, Kr, Xe]
noble_gas_cost: 5.0
# One hydrogen more than the bonds allow, as in H3O+.
protonation_cost: 4.0
double_charge_cost: 5.0
most_atoms_doubly_charged: 3 # hydrogen apart
highest_cost: 16.0

# By what factor, at 1σ, a peak may miss the natural abundance of its isotopes. It covers the
# change of yield and gain from mass to mass. Deuterium varies far more from body to body.
isotope_spread: 1.7
deuterium_spread: 4.0
