"""Each stock's scatter at its own mode, given the curves, and the curvature there.

The scatter's terms trade off along curved ridges. A search of all the parameters together must take
the short steps that its worst stock needs. Given the curves the stocks are independent, so here
each takes steps of its own, and one pass over the days serves them all.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jhpp._bursty.model.prior import Hyperparameters
from jhpp._bursty.setup.bfgs import maximise

Vectors = Float[np.ndarray, "channels stocks parameters"]
Matrices = Float[np.ndarray, "channels stocks parameters parameters"]

_CLOSE = 0.5
"""The search ends once no stock's next step is this many posterior deviations long."""
_DIFFERENCE = 0.3
"""The step of a finite difference, in posterior deviations."""
_LEAST_CURVATURE = 0.1
"""As a share of the search's own estimate, so that a flat stretch cannot send a stock far off."""


def refine_scatter(
    slope_at: Callable[[Vectors], Vectors],
    scatter: Vectors,
    information: Matrices,
    hyper: Hyperparameters,
) -> tuple[Vectors, Matrices]:
    """From a guess at both, by BFGS. `slope_at` and the information are the likelihood's."""
    prior = hyper.scatter_root @ hyper.scatter_root.T

    def slope_of_posterior(at: Vectors) -> Vectors:
        return slope_at(at) - (at - hyper.scatter_mean) @ prior

    covariance = np.linalg.inv(information + prior)
    scatter, slope, covariance = maximise(slope_of_posterior, scatter, covariance, _CLOSE)

    # The terms are nearly collinear, so the differences are taken along the estimate's own axes.
    values, vectors = np.linalg.eigh(covariance)
    axes = vectors * np.sqrt(values.clip(min=1e-12))[..., None, :]
    moved = (scatter + _DIFFERENCE * axis for axis in np.moveaxis(axes, -1, 0))
    hessian = axes.mT @ np.stack([slope - slope_of_posterior(x) for x in moved], -1) / _DIFFERENCE
    hessian = np.where(np.isfinite(hessian), hessian, np.eye(len(prior)))
    inverse = np.linalg.inv(axes)
    precision = inverse.mT @ _at_least((hessian + hessian.mT) / 2, _LEAST_CURVATURE) @ inverse
    return scatter, _at_least(precision - prior, 0)


def _at_least(matrices: Matrices, least: float) -> Matrices:
    """Symmetric matrices, with their eigenvalues raised to this."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * values.clip(min=least)[..., None, :]) @ vectors.mT
