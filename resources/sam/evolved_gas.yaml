# The gases that every evolved-gas run is searched for, by the m/z of their parent ion.
# H2 is left out, because the hot oven gives it off even in a blank.
gases: {18: H₂O, 28: CO, 30: "NO", 32: O₂, 34: H₂S, 36: HCl, 44: CO₂, 64: SO₂}

# Each parent's rate over the sum of its weak ions. The isotopologues' ratios are terrestrial.
weak_ions:
  # OH+ is a fragment. Two testbed runs that read both masses give 4.1 and 4.5.
  18: {mz: [17], ratio: 4.3, fragment_error: 0.1}
  32: {mz: [34], ratio: 243.0}  # 18O/16O = 0.002055
  44: {mz: [45, 46], ratio: 62.5}
  64: {mz: [66], ratio: 20.5}  # 34S/32S = 0.0447, and two 18O

# Other gases that also give ions at an m/z: CO+ from CO2, S+ from SO2, and their isotopologues.
fragment_of: {28: [44], 32: [64], 34: [32, 64]}
