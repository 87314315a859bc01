# The flags of the EBAS data base, from its master data (ebas-io 4.7.1).
valid: [0, 100, 101, 102, 103, 110, 111, 120, 147, 185, 186, 187, 188, 189, 190, 191, 210, 211, 220,
        247, 248, 249, 250, 257, 258, 275, 276, 298, 299, 360, 370, 380, 382, 388, 390, 392, 394, 410,
        411, 420, 440, 450, 457, 458, 470, 472, 475, 476, 498, 499, 521, 529, 531, 532, 555, 556, 557,
        558, 559, 630, 631, 632, 640, 644, 645, 647, 648, 649, 650, 651, 652, 653, 654, 655, 656, 657,
        660, 662, 665, 668, 674, 675, 676, 678, 679, 680, 695, 698, 740, 741, 760, 770, 771, 780, 781,
        782, 797, 798]
invalid: [251, 256, 259, 260, 277, 278, 389, 391, 393, 395, 451, 452, 456, 459, 460, 471, 477, 478,
          530, 533, 534, 540, 541, 549, 565, 566, 567, 568, 578, 591, 593, 599, 620, 635, 641, 646,
          658, 659, 663, 664, 666, 669, 670, 672, 677, 681, 682, 683, 684, 685, 686, 687, 688, 689,
          690, 696, 699, 701, 784, 799]
missing: [750, 783, 890, 891, 899, 980, 990, 999]

# The flags of an hour that runs cover by less than so many per cent: valid, and invalid.
coverage: {50: [390, 391], 75: [392, 393], 90: [394, 395]}

# EBAS refuses a level 2 file with a mean or an uncertainty beyond these, unless the value is
# invalid or has one of the flags by which the station accepts it. They are in ug/m3: of nitrogen
# for nitrate and ammonium, and of sulphur for sulphate.
boundaries:
  lowest: {Org: -5, NO3: -3, SO4: -3, NH4: -3, Chl: -5}
  highest: 200
  uncertainty: [1.0e-6, 20]
  accepted_by: [100, 111]
  accepted_if_high_by: [110, 410, 559]
