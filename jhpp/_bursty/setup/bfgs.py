"""This module runs many small BFGS maximisations at once, using only gradients.

Each search takes its own steps, but one call of the gradient serves them all. No library batches
searches in this way.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

Vectors = Float[np.ndarray, "*searches parameters"]
Matrices = Float[np.ndarray, "*searches parameters parameters"]

_MAX_STEPS, _LONGEST_STEP = 40, 1.0


def maximise(
    slope_at: Callable[[Vectors], Vectors], start: Vectors, covariance: Matrices, close: float
) -> tuple[Vectors, Vectors, Matrices]:
    """Return the points where the searches end, their gradients, and the updated `covariance`.

    `covariance` estimates the inverse of minus the Hessian. The searches end once every next step
    is shorter than `close` standard deviations.
    """
    at, slope = start, slope_at(start)
    reach = np.full((*start.shape[:-1], 1), _LONGEST_STEP)
    for _ in range(_MAX_STEPS):
        step = times(covariance, slope)
        if _dot(step, slope).max() < close**2:
            break
        step /= np.maximum(np.abs(step).max(-1, keepdims=True) / reach, 1)
        tried = slope_at(at + step)
        is_too_far = ~np.isfinite(tried).all(-1, keepdims=True)
        tried = np.where(is_too_far, -slope, tried)
        covariance = _updated(covariance, step, slope - tried)
        rises = _dot(slope + tried, step) > 0
        at, slope = np.where(rises, at + step, at), np.where(rises, tried, slope)
        reach = np.where(rises, np.minimum(2 * reach, _LONGEST_STEP), reach / 2)
    return at, slope, covariance


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Multiply each matrix by its vector, as `np.matvec` does from NumPy 2.2."""
    return (matrices @ vectors[..., None])[..., 0]


def _dot(one: Vectors, other: Vectors) -> Float[np.ndarray, "*searches 1"]:
    return (one * other).sum(-1, keepdims=True)


def _updated(covariance: Matrices, step: Vectors, fall: Vectors) -> Matrices:
    """Apply the BFGS update, given the fall in the gradient over the step.

    Where the gradient did not fall, the function is locally convex, so the covariance is widened
    along the step to make the next step longer.
    """
    curvature = _dot(step, fall)[..., None]
    is_concave = curvature > 1e-12
    scale = 1 / np.where(is_concave, curvature, 1)
    left = np.eye(step.shape[-1]) - scale * step[..., None] * fall[..., None, :]
    outer = step[..., None] * step[..., None, :]
    updated = left @ covariance @ left.mT + scale * outer
    return np.where(is_concave, updated, covariance + outer / 4)
