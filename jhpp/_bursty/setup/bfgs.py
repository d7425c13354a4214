"""Many small searches for a maximum at once, by BFGS, from slopes alone.

Each takes steps of its own, and one call for the slopes serves them all. No library batches that.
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
    """Where the searches end, their slopes there, and their estimates of the `covariance`.

    That is the inverse of minus the Hessian. They end once no step is `close` deviations long.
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
    """Each matrix times its vector, as `np.matvec` from NumPy 2.2."""
    return (matrices @ vectors[..., None])[..., 0]


def _dot(one: Vectors, other: Vectors) -> Float[np.ndarray, "*searches 1"]:
    return (one * other).sum(-1, keepdims=True)


def _updated(covariance: Matrices, step: Vectors, fall: Vectors) -> Matrices:
    """Where the slope did not fall along the step, the stretch is convex: step further."""
    curvature = _dot(step, fall)[..., None]
    is_concave = curvature > 1e-12
    scale = 1 / np.where(is_concave, curvature, 1)
    left = np.eye(step.shape[-1]) - scale * step[..., None] * fall[..., None, :]
    outer = step[..., None] * step[..., None, :]
    updated = left @ covariance @ left.mT + scale * outer
    return np.where(is_concave, updated, covariance + outer / 4)
