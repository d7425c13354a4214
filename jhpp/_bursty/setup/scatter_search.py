"""Each stock's scatter at its own mode, given the curves, and the curvature there.

The scatter's terms trade off along curved ridges. A search of all the parameters together must take
the short steps that its worst stock needs. Given the curves the stocks are independent, so here
each takes steps of its own, and one pass over the days serves them all.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jhpp._bursty.model.prior import Hyperparameters

Vectors = Float[np.ndarray, "channels stocks parameters"]
Matrices = Float[np.ndarray, "channels stocks parameters parameters"]

_MAX_STEPS, _LONGEST_STEP = 40, 1.0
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

    slope, covariance = slope_of_posterior(scatter), np.linalg.inv(information + prior)
    reach = np.full((*scatter.shape[:2], 1), _LONGEST_STEP)
    for _ in range(_MAX_STEPS):
        step = (covariance @ slope[..., None])[..., 0]
        if _dot(step, slope).max() < _CLOSE**2:
            break
        step /= np.maximum(np.abs(step).max(-1, keepdims=True) / reach, 1)
        tried = slope_of_posterior(scatter + step)
        tried = np.where(
            np.isfinite(tried).all(-1, keepdims=True), tried, -slope
        )  # A step too far.
        covariance = _bfgs_update(covariance, step, slope - tried)
        rises = _dot(slope + tried, step) > 0
        scatter, slope = np.where(rises, scatter + step, scatter), np.where(rises, tried, slope)
        reach = np.where(rises, np.minimum(2 * reach, _LONGEST_STEP), reach / 2)

    # The terms are nearly collinear, so the differences are taken along the estimate's own axes.
    values, vectors = np.linalg.eigh(covariance)
    axes = vectors * np.sqrt(values.clip(min=1e-12))[..., None, :]
    moved = (scatter + _DIFFERENCE * axis for axis in np.moveaxis(axes, -1, 0))
    hessian = axes.mT @ np.stack([slope - slope_of_posterior(x) for x in moved], -1) / _DIFFERENCE
    hessian = np.where(np.isfinite(hessian), hessian, np.eye(len(prior)))
    inverse = np.linalg.inv(axes)
    precision = inverse.mT @ _at_least((hessian + hessian.mT) / 2, _LEAST_CURVATURE) @ inverse
    return scatter, _at_least(precision - prior, 0)


def _dot(one: Vectors, other: Vectors) -> Float[np.ndarray, "channels stocks 1"]:
    return (one * other).sum(-1, keepdims=True)


def _bfgs_update(covariance: Matrices, step: Vectors, fall: Vectors) -> Matrices:
    """A stock whose slope did not fall along its step is in a convex stretch, and steps further."""
    curvature = _dot(step, fall)[..., None]
    is_concave = curvature > 1e-12
    scale = 1 / np.where(is_concave, curvature, 1)
    left = np.eye(step.shape[-1]) - scale * step[..., None] * fall[..., None, :]
    outer = step[..., None] * step[..., None, :]
    updated = left @ covariance @ left.mT + scale * outer
    return np.where(is_concave, updated, covariance + outer / 4)


def _at_least(matrices: Matrices, least: float) -> Matrices:
    """Symmetric matrices, with their eigenvalues raised to this."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * values.clip(min=least)[..., None, :]) @ vectors.mT
