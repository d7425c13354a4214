"""Build the change of variables of `kernels/target.py`, from a Gaussian approximate likelihood."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._bursty.kernels.likelihood import SplitTable
from jhpp._bursty.kernels.target import Affine, LevelWhitening, Whitening, in_precision
from jhpp._bursty.model.days import MIN_LOG_HEIGHT
from jhpp._bursty.model.prior import (
    Basis,
    Hyperparameters,
    Scales,
    Scatter,
    variances,
    with_fixed_signs,
)
from jhpp._utils.threads import one_blas_thread

_MAX_DEVIATIONS = Scales(log_amplitude=0.55, smoothness=np.inf, log_step=0.35)
"""These cap the standard deviations that whiten the scales. A log scale's density ends in a steep
wall, which longer HMC steps would overshoot."""


class Expansion(NamedTuple):
    """This is the log likelihood expanded to second order around one value of the parameters.

    Nothing here depends on the basis, so a saved expansion gives the same whitening on any machine.

    Attributes:
        log_curves: The stocks' log curves, on the cells.
        slope, information: The first derivative in each split's logit, and minus the second.
        scatter_information: Minus the Hessian in each stock's scatter.
    """

    log_curves: Float[np.ndarray, "channels stocks cells"]
    scales: Float[np.ndarray, "channels levels 3"]
    scatter: Float[np.ndarray, "channels stocks parameters"]
    slope: Float[np.ndarray, "channels stocks splits"]
    information: Float[np.ndarray, "channels stocks splits"]
    scatter_information: Float[np.ndarray, "channels stocks parameters parameters"]


@one_blas_thread()
def build_whitening(
    expansion: Expansion,
    table: SplitTable,
    hyper: Hyperparameters,
    parents: Sequence[Int[np.ndarray, " _nodes"]],
) -> Whitening:
    """Build the whitening by passing Gaussian messages up the tree.

    A group's likelihood is the product of its children's, with their curves integrated out.
    """
    precision, linear = stock_likelihoods(expansion, table, hyper.basis)
    deviations = np.sqrt(variances(hyper.basis, expansion.scales))
    levels: list[LevelWhitening] = []
    for depth in reversed(range(len(parents) + 1)):
        deviation = deviations[:, depth, None]
        values, vectors = np.linalg.eigh(precision * deviation[..., None] * deviation[..., None, :])
        values, vectors = values.clip(min=0), with_fixed_signs(vectors)
        pull = ((deviation * linear)[..., None, :] @ vectors)[..., 0, :]
        levels.insert(0, LevelWhitening(deviation, vectors, vectors**2, values, pull))
        if depth:
            back, nodes = vectors / deviation[..., None], parents[depth - 1].max() + 1
            is_child = (parents[depth - 1] == np.arange(nodes)[:, None]).astype(float)
            messages = (back * (values / (1 + values))[..., None, :]) @ back.mT
            precision = np.tensordot(is_child, messages, (1, 1)).swapaxes(0, 1)
            linear = is_child @ (back @ (pull / (1 + values))[..., None])[..., 0]
    of_scatter = expansion.scatter_information + hyper.scatter_root @ hyper.scatter_root.T
    whitening = Whitening(
        tuple(levels),
        Affine(expansion.scales, _covariance_root(_scales_precision(expansion, hyper, levels))),
        Affine(expansion.scatter, _covariance_root(of_scatter)),
    )
    # Rounding loses no exactness, as a rounded change of variables is still a valid one.
    return in_precision(whitening, np.float32)


def stock_likelihoods(
    expansion: Expansion, table: SplitTable, basis: Basis
) -> tuple[np.ndarray, np.ndarray]:
    """Return the precision and linear term of each stock's Gaussian likelihood, in the basis."""
    logs = expansion.log_curves.cumsum(0)
    heights = np.exp((logs - logs.max(-1, keepdims=True)).clip(min=MIN_LOG_HEIGHT))[..., None, :]
    left, right = (heights * side.T for side in (table.left, table.right))
    on_left, on_right = left.sum(-1, keepdims=True), right.sum(-1, keepdims=True)
    jacobian = (left / on_left - right / on_right) @ basis.vectors
    linear = (expansion.slope[..., None, :] @ jacobian)[..., 0, :]

    # A split's lean depends on its parent's logit, so the parent's measured information includes
    # some of its children's. That part is removed, and the lean is added to the Jacobian instead.
    parent_left = (on_left / (on_left + on_right))[0, :, table.parent, 0].T
    other_side = np.abs(table.side) * np.where(table.side > 0, 1 - parent_left, parent_left)
    lean = -2 * Scatter.of(expansion.scatter[0]).trend[:, None] * other_side
    information, is_child = expansion.information.copy(), np.eye(len(table.side))[table.parent]
    information[0] -= np.minimum((lean**2 * information[0]) @ is_child, information[0] / 2)
    jacobian[0] += lean[..., None] * jacobian[0][:, table.parent]
    precision = (jacobian.mT * information[..., None, :]) @ jacobian
    return precision, linear + (precision @ (expansion.log_curves @ basis.vectors)[..., None])[
        ..., 0
    ]


def log_variance_slopes(
    basis: Basis, scales: Float[np.ndarray, "channels levels 3"]
) -> Float[np.ndarray, "channels levels 3 coefficients"]:
    """Return the derivative of each coefficient's log prior variance in its level's scales."""
    shifts = 1e-4 * np.eye(3)[:, None, None]
    up, down = (np.log(variances(basis, scales + x)) for x in (shifts, -shifts))
    return np.moveaxis((up - down) / 2e-4, 0, 2)


def _scales_precision(
    expansion: Expansion, hyper: Hyperparameters, levels: Sequence[LevelWhitening]
) -> Float[np.ndarray, "channels levels 3 3"]:
    """Return the scales' approximate precision: their Fisher information plus the prior's.

    Each node's component along each eigenvector is treated as observed with Gaussian noise.
    """
    slopes, found = log_variance_slopes(hyper.basis, expansion.scales), []
    for depth, level in enumerate(levels):
        seen = (level.information / (1 + level.information))[..., None, :]
        rotated = slopes[:, depth, None] @ level.squared * seen
        prior = np.minimum(hyper.scales_deviation[depth], _MAX_DEVIATIONS) ** -2
        found.append((rotated @ rotated.mT).sum(1) / 2 + np.diag(prior))
    return np.stack(found, 1)


def _covariance_root(precision: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky(np.linalg.inv(precision))
