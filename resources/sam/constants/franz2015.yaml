# Each constant is {value, error}; errors are one standard deviation.
# The paper gives no correlations, so the constants are taken as independent.
source: Franz et al. 2015, Planetary and Space Science, Tables 1 and 2

fractional:
  a: {value: -2.321e-7, error: 1.094e-8}
  b: {value: 1.000, error: 0.003}
  c: {value: 4.558e-4, error: 7.104e-6}  # the error's exponent is assumed
  f_co2: {value: 161.3, error: 3.3}
  f_n2: {value: 22.10, error: 0.45}
  f_o2: {value: 1.453, error: 0.013}
  f_co: {value: 0.3303, error: 0.0179}
  m22_m12: {value: 0.4305, error: 0.0079}
  m44_m22: {value: 183.59, error: 2.83}

unit:
  a: {value: -5.467e-7, error: 1.030e-8}  # the exponent is illegible: see ../interpretations.yaml
  b: {value: 1.001, error: 0.005}
  c: {value: 4.292e-4, error: 3.344e-6}  # the error's exponent is assumed
  f_co2: {value: 135.3, error: 2.8}
  f_n2: {value: 26.51, error: 0.67}
  f_o2: {value: 1.337, error: 0.017}
  f_co: {value: 0.6006, error: 0.0561}
  m22_m12: {value: 0.5686, error: 0.0087}
  m44_m22: {value: 145.88, error: 1.17}
