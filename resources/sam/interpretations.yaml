# Two interpretations of the m/z 22 correction of Franz et al. 2015. The paper does not give the scale of a
# peak's area, and the exponent of the unit-scan `a` is illegible in our copy of its Table 1.
#   first:  both scan modes lose 5-8 % at Mars pressure.
#   second: the area is the integral over m/z. It is the likelier, since the errors of a and b
#           imply signals whose ratio matches a real flight peak only with this scale.
first: {area_scale: 0.5, unit_a: -5.467e-7}
second: {area_scale: 0.1, unit_a: -5.467e-8}
