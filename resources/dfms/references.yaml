# What the results are held against, as cited in Dhooghe et al. 2021.

# Standard Mean Ocean Chloride, 37Cl/35Cl and its error (Coplen et al. 2002; Figure 8).
ocean_chloride: [0.319627, 0.000199]

# Table 4: the shares of Cl+ and HCl+ from each neutral parent.
parents:
  - {parent: HCl, cl: 0.145, hcl: 0.855, source: "Linstrom & Mallard 2018; N. Hänni, private communication"}
  - {parent: NH4Cl, cl: 0.112, hcl: 0.888, source: "Linstrom & Mallard 2018"}
  - {parent: NH4Cl, cl: 0.220, hcl: 0.780, source: "Hänni et al. 2019"}
  - {parent: Cl, cl: 1.000, hcl: 0.0, source: ""}

# The least distance of 67P from the Sun, from ESA's orbit kernel CORB_DV_141.
perihelion: "2015-08-13"

# The osculating elements of 67P on that day, from the same kernel. From March 2014 to the end of
# the mission, they give its distance from the Sun to within 0.002 au.
orbit:
  perihelion_time: "2015-08-13T02:03"
  perihelion_au: 1.243259
  eccentricity: 0.640879
  period_days: 2352.77
