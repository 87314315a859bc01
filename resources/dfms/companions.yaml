# Ions that nature adds to those of ions.yaml, and that are fitted beside them.
companions:
  # The rarer isotopes of any H2S.
  - "H[33S]+"
  - "H2[33S]+"
  - "HDS+"
  - "[36S]+"
  - "H[36S]+"
  - "H2[36S]+"
  # DFMS detected argon in October 2014.
  - "[36Ar]+"

# They lie 3.6 and 2.6 pixels apart. All three are fitted in a survey, and wherever HDO+ is listed.
water: ["H2[17O]+", "HDO+", "H3O+"]

# Our choice: the main ions of water, CO, O2 and CO2, by which p0 is found in a survey of an archive
# that has none of the listed masses.
anchors: ["O+", "NH2+", "CH4+", "HO+", "NH3+", "H2O+", "CO+", "N2+", "C2H4+", "S+", "O2+", "CO2+"]
