"""This module finds the mode of each stock's scatter given the curves, and the curvature there.

The scatter parameters trade off along curved ridges. A joint search over all stocks must take the
short steps that its worst stock needs. Given the curves, the stocks are independent, so here each
takes its own steps, and one pass over the days serves them all.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jhpp._bursty.model.prior import Hyperparameters
from jhpp._bursty.setup.bfgs import maximise

Vectors = Float[np.ndarray, "channels stocks parameters"]
Matrices = Float[np.ndarray, "channels stocks parameters parameters"]

_CLOSE = 0.5
"""The search ends once every stock's next step is under this many posterior standard deviations."""
_DIFFERENCE = 0.3
"""This is the step of a finite difference, in posterior standard deviations."""
_LEAST_CURVATURE = 0.1
"""The measured curvature is raised to at least this fraction of the BFGS estimate, so that a flat
region cannot send a stock far away."""


def refine_scatter(
    slope_at: Callable[[Vectors], Vectors],
    scatter: Vectors,
    information: Matrices,
    hyper: Hyperparameters,
) -> tuple[Vectors, Matrices]:
    """Return the scatter's mode and information, by BFGS from a guess at both.

    `slope_at` and the information are the likelihood's alone, without the prior.
    """
    prior = hyper.scatter_root @ hyper.scatter_root.T

    def slope_of_posterior(at: Vectors) -> Vectors:
        return slope_at(at) - (at - hyper.scatter_mean) @ prior

    covariance = np.linalg.inv(information + prior)
    scatter, slope, covariance = maximise(slope_of_posterior, scatter, covariance, _CLOSE)

    # The parameters are nearly collinear, so the differences follow the covariance's eigenvectors.
    values, vectors = np.linalg.eigh(covariance)
    axes = vectors * np.sqrt(values.clip(min=1e-12))[..., None, :]
    moved = (scatter + _DIFFERENCE * axis for axis in np.moveaxis(axes, -1, 0))
    hessian = axes.mT @ np.stack([slope - slope_of_posterior(x) for x in moved], -1) / _DIFFERENCE
    hessian = np.where(np.isfinite(hessian), hessian, np.eye(len(prior)))
    inverse = np.linalg.inv(axes)
    precision = inverse.mT @ _at_least((hessian + hessian.mT) / 2, _LEAST_CURVATURE) @ inverse
    return scatter, _at_least(precision - prior, 0)


def _at_least(matrices: Matrices, least: float) -> Matrices:
    """Return the symmetric matrices with their eigenvalues raised to at least `least`."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * values.clip(min=least)[..., None, :]) @ vectors.mT
