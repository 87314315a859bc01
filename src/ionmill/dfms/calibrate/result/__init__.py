"""From the result of the fit to the calibration's dataset, with its errors and checks."""
