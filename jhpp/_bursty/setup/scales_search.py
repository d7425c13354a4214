"""This module finds the scales' mode under the Gaussian approximation to the likelihood.

It needs no pass over the days. The whitened density integrates the curves out only to first order
in the scales. That error holds the scales near the values at which the whitening was built, and
more strongly with more stocks. Here the curves are integrated out afresh at each step, so the
gradient is that of a whitening built at that step.
"""

from collections.abc import Sequence

import numpy as np
import scipy
from jaxtyping import Float, Int

from jhpp._bursty.kernels.likelihood import SplitTable
from jhpp._bursty.model.prior import Hyperparameters, variances
from jhpp._bursty.setup.bfgs import maximise, times
from jhpp._bursty.setup.whitening import Expansion, log_variance_slopes, stock_likelihoods
from jhpp._utils.threads import cores, map_in_threads, one_blas_thread

_CLOSE = 0.1
"""The search ends once its next step is under this many posterior standard deviations long."""

AllScales = Float[np.ndarray, "channels levels 3"]


@one_blas_thread()
def refine_scales(
    expansion: Expansion,
    table: SplitTable,
    hyper: Hyperparameters,
    parents: Sequence[Int[np.ndarray, " _nodes"]],
) -> AllScales:
    """Return the scales at their approximate marginal mode, starting from `expansion.scales`."""
    likelihoods, shape = stock_likelihoods(expansion, table, hyper.basis), expansion.scales.shape

    def slope_at(flat: np.ndarray) -> np.ndarray:
        return _derivatives(flat.reshape(shape), likelihoods, hyper, parents)[0].reshape(flat.shape)

    information = _derivatives(expansion.scales, likelihoods, hyper, parents)[1]
    covariance = np.stack([scipy.linalg.block_diag(*x) for x in np.linalg.inv(information)])
    start = expansion.scales.reshape(len(covariance), -1)
    return maximise(slope_at, start, covariance, _CLOSE)[0].reshape(shape)


def _derivatives(
    scales: AllScales,
    likelihoods: tuple[np.ndarray, np.ndarray],
    hyper: Hyperparameters,
    parents: Sequence[Int[np.ndarray, " _nodes"]],
) -> tuple[AllScales, Float[np.ndarray, "channels levels 3 3"]]:
    """Return the log posterior's gradient and Fisher information in the scales.

    Each node's parent is taken at its mode. Within a level, each coefficient is in units of its
    prior standard deviation.
    """
    (precision, linear), levels = likelihoods, list[tuple[np.ndarray, np.ndarray]]()
    deviations, eye = np.sqrt(variances(hyper.basis, scales)), np.eye(linear.shape[-1])
    for depth in reversed(range(len(parents) + 1)):
        deviation = deviations[:, depth, None]
        outer = deviation[..., None] * deviation[..., None, :]
        covariance = _inverses(eye + precision * outer)
        seen, alone = eye - covariance, times(covariance, deviation * linear)
        levels.insert(0, (seen, alone))
        if depth:
            is_child = np.eye(parents[depth - 1].max() + 1)[:, parents[depth - 1]]
            precision = np.tensordot(is_child, seen, (1, 1)).swapaxes(0, 1) / outer
            linear = is_child @ alone / deviation

    curves, by_log_variance, squares = np.zeros_like(linear), [], []
    for depth, (seen, alone) in enumerate(levels):
        deviation = deviations[:, depth, None]
        above = curves[:, parents[depth - 1]] if depth else curves
        change = alone - times(seen, above / deviation)
        curves = above + deviation * change
        by_log_variance.append((change**2 - seen.diagonal(0, -2, -1)).sum(1) / 2)
        squares.append(np.einsum("cnij,cnij->cij", seen, seen) / 2)
    slopes, prior = log_variance_slopes(hyper.basis, scales), hyper.scales_deviation**-2
    return (
        times(slopes, np.stack(by_log_variance, 1)) - prior * (scales - hyper.scales_mean),
        slopes @ np.stack(squares, 1) @ slopes.mT + prior[..., None] * np.eye(3),
    )


def _inverses(matrices: Float[np.ndarray, "channels nodes size size"]) -> np.ndarray:
    return np.concatenate(map_in_threads(np.linalg.inv, np.array_split(matrices, cores(), 1)), 1)
