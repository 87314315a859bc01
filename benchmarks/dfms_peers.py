"""A fit of double Gaussians to one row of a spectrum, for SciPy, lmfit and batched NumPy.

A peak is its centre, two widths and the wide Gaussian's share. The parameters are the areas, then
shift, log width and baseline. The priors are the noise, then the errors of those three.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

Floats = NDArray[np.float64]

# A step of 0.05 standard errors lowers a χ² of about 60 by this share.
FTOL = 0.05**2 / 60


class PeakProblem:
    def __init__(self, window: Floats, peaks: Floats, priors: Floats) -> None:
        self.window, self.ions = window, len(peaks)
        # By ion, Gaussian and pixel.
        self.x = (np.arange(len(window)) - peaks[:, 0, None])[:, None]
        self.widths = peaks[:, 1:3, None]
        self.shares = np.stack([1 - peaks[:, 3], peaks[:, 3]], axis=1)[..., None]
        self.weights = priors[0] / priors[1:]

    def _gaussians(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        widths = self.widths * np.exp(parameters[-2])
        u = (self.x - parameters[-3]) / widths
        return self.shares / (np.sqrt(np.pi) * widths) * np.exp(-u * u), u, widths

    def residuals(self, parameters: Floats) -> Floats:
        model = parameters[:-3] @ self._gaussians(parameters)[0].sum(axis=1) + parameters[-1]
        return np.concatenate([model - self.window, self.weights * parameters[-3:]])

    def jacobian(self, parameters: Floats) -> Floats:
        gaussians, u, widths = self._gaussians(parameters)
        areas, jacobian = parameters[:-3], np.zeros((len(self.window) + 3, self.ions + 3))
        jacobian[:-3, :-3] = gaussians.sum(axis=1).T
        jacobian[:-3, -3] = areas @ (2 * gaussians * u / widths).sum(axis=1)
        jacobian[:-3, -2] = areas @ (gaussians * (2 * u * u - 1)).sum(axis=1)
        jacobian[:-3, -1] = 1
        jacobian[-3:, -3:] = np.diag(self.weights)
        return jacobian


def fit_with_scipy(
    window: Floats, peaks: Floats, priors: Floats, ftol: float = FTOL
) -> tuple[Floats, Floats]:
    """Levenberg-Marquardt with the analytic Jacobian: the parameters, and their covariance."""
    problem = PeakProblem(window, peaks, priors)
    result = least_squares(
        problem.residuals, np.zeros(len(peaks) + 3), problem.jacobian, method="lm", ftol=ftol
    )
    return result.x, priors[0] ** 2 * np.linalg.inv(result.jac.T @ result.jac)


def fit_with_lmfit(window: Floats, peaks: Floats, priors: Floats) -> tuple[Floats, Floats]:
    """lmfit's `leastsq`, with the same analytic Jacobian."""
    import lmfit

    problem = PeakProblem(window, peaks, priors)
    start = lmfit.create_params(**{f"p{index}": 0.0 for index in range(len(peaks) + 3)})
    result = lmfit.minimize(
        lambda parameters: problem.residuals(np.array(parameters)),
        start,
        Dfun=lambda parameters: problem.jacobian(np.array(parameters)),
        ftol=FTOL,
        scale_covar=False,
    )
    return np.array(result.params), priors[0] ** 2 * result.covar


def fit_batch_with_numpy(
    windows: Floats, peaks: Floats, priors: Floats, steps: int = 3
) -> tuple[Floats, Floats]:
    """Many rows at once, by Gauss-Newton. From areas of 0, the first step is the linear fit."""
    count, ions, _ = peaks.shape
    # By row, ion, Gaussian and pixel.
    x = (np.arange(windows.shape[1]) - peaks[..., 0, None])[:, :, None]
    own_widths = peaks[..., 1:3, None]
    shares = np.stack([1 - peaks[..., 3], peaks[..., 3]], axis=-1)[..., None]
    weights = np.zeros((count, ions + 3))
    weights[:, ions:] = (priors[:, :1] / priors[:, 1:]) ** 2
    parameters = np.zeros((count, ions + 3))
    jacobian = np.ones((count, ions + 3, windows.shape[1]))
    for _ in range(steps):
        areas = parameters[:, None, :ions]
        shift, log_width, baseline = parameters[:, ions:].T
        widths = own_widths * np.exp(np.clip(log_width, -1, 1))[:, None, None, None]
        u = (x - shift[:, None, None, None]) / widths
        gaussians = shares / (np.sqrt(np.pi) * widths) * np.exp(-np.minimum(u * u, 50))
        sloped = gaussians * u
        jacobian[:, :ions] = gaussians.sum(axis=2)
        model = (areas @ jacobian[:, :ions])[:, 0]
        jacobian[:, ions] = 2 * (areas @ (sloped / widths).sum(axis=2))[:, 0]
        jacobian[:, ions + 1] = 2 * (areas @ (sloped * u).sum(axis=2))[:, 0] - model
        normal = jacobian @ jacobian.transpose(0, 2, 1) + weights[..., None] * np.eye(ions + 3)
        residuals = windows - model - baseline[:, None]
        gradient = jacobian @ residuals[..., None] - (weights * parameters)[..., None]
        parameters += np.linalg.solve(normal, gradient)[..., 0]
    return parameters, priors[:, 0, None, None] ** 2 * np.linalg.inv(normal)
