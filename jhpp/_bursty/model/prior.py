"""This module defines the bursty model's parameters and their prior, which is entirely Gaussian.

A node's log intensity is its parent's plus a random function, which is a sum of beta-shaped bumps
of every width and an independent step in each cell. The `Basis` diagonalises that function's
covariance, so a curve is stored as one coefficient per eigenvector. The size channel's curve is the
log of the mean extra lots per trade.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy
from jaxtyping import Float
from scipy import special

from jhpp._bursty.model.layouts import depths
from jhpp._data.session import Session
from jhpp._data.tree import Tree

_MAX_ORDER = 4096
_PIVOT = 3
"""This is the index of the eigenvector whose variance does not depend on `smoothness`."""


class Parameters(NamedTuple):
    """These are the model's parameters.

    The nodes are the root and the groups, in the order of `Tree`, so the stocks come last.

    Attributes:
        curves: Each node's coefficients in the `Basis`.
        scales: The parameters of how far each level's nodes differ from their parents. `Scales`
            names the last axis.
        scatter: The parameters of how far each stock's days differ from its curve. `Scatter` names
            the last axis.
    """

    curves: Any
    scales: Any
    scatter: Any


class Scales(NamedTuple):
    """The scales set the variance of a level's random function along each eigenvector.

    Attributes:
        log_amplitude: The log of the bumps' typical height.
        smoothness: The rate at which the bumps' variance falls as they narrow. At 1, bumps of all
            widths are equally tall.
        log_step: The log standard deviation of a cell's own step, such as a spike at 10:00 every
            day.
    """

    log_amplitude: Any
    smoothness: Any
    log_step: Any


class Scatter(NamedTuple):
    """The scatter parameters set how far a day's splits stray from the curve's.

    Most act on a split's beta concentration. A higher concentration means less scatter.

    Attributes:
        wide_logit: The logit of the probability that a split is wide, as at a block trade or a
            halt.
        log_widening: The amount by which a wide split's log concentration is lower.
        at_open, at_close: The terms added to the log concentration of splits at that end of the
            day.
        by_amount: The slope of the log concentration in the log of the amount being split, relative
            to the stock's usual amount.
        by_size: For extra lots, the slope of the log concentration in their log number per trade.
        trend: The strength with which a split leans the way its parent did, as on a day that slows
            all day.
        log_trades: For bars, the log of the effective number of trades in a usual day's volume. It
            sets how often a small volume falls entirely on one side.
        log_max_trades: For bars, the log of the limit on that effective number in any volume,
            however large. The limit allows for halts.
        by_depth: The log concentration at each depth, on the last axis.
    """

    wide_logit: Any
    log_widening: Any
    at_open: Any
    at_close: Any
    by_amount: Any
    by_size: Any
    trend: Any
    log_trades: Any
    log_max_trades: Any
    by_depth: Any

    @classmethod
    def of(cls, vector: Any) -> "Scatter":
        """Split the last axis of an array into the named fields."""
        return cls._make([*(vector[..., at] for at in range(N_NAMED)), vector[..., N_NAMED:]])


N_NAMED = len(Scatter._fields) - 1

_ROOT_SCALES = Scales((math.log(0.7), 1.0), (1.2, 0.3), (math.log(0.03), 1.2))
_GROUP_SCALES = Scales((math.log(0.2), 1.0), (1.2, 0.3), (math.log(0.02), 1.2))
_SCATTER = Scatter(
    wide_logit=(-2.5, 0.7),
    log_widening=(1.6, 0.4),
    at_open=(0.0, 0.5),
    at_close=(0.0, 0.5),
    by_amount=(0.0, 0.5),
    by_size=(0.0, 0.5),
    trend=(0.1, 0.2),
    log_trades=(7.0, 2.0),
    log_max_trades=(3.5, 1.0),
    by_depth=(3.5, 2.0),
)
"""Each pair is a normal prior's mean and standard deviation. The pair for `by_depth` is the prior
of a level that all depths share."""
_DEPTH_TREND, _DEPTH_OWN = 0.5, 0.35
"""These are the prior standard deviations of the log concentration's slope over depths, and of each
depth's own term."""


class Basis(NamedTuple):
    """This holds the eigenvectors of the bumps' covariance over the cells, and the log eigenvalues.

    The constant vector is left out, as adding a constant to a log intensity changes no share.
    """

    vectors: Any
    log_variances: Any


class Hyperparameters(NamedTuple):
    """This is the prior as arrays. `scatter_root` is a square root of the scatter's precision."""

    basis: Basis
    scales_mean: Any
    scales_deviation: Any
    scatter_mean: Any
    scatter_root: Any


def hyperparameters(
    grid: Float[np.ndarray, " edges"], breaks: Sequence[float], levels: int
) -> Hyperparameters:
    """Return the prior on this grid of cells.

    `breaks` are the times at which trading pauses, and `levels` is the number of levels of the tree
    above the days.
    """
    mean, deviation = np.array([_ROOT_SCALES, *[_GROUP_SCALES] * (levels - 1)]).transpose(2, 0, 1)
    named, (level, spread) = np.array(_SCATTER[:N_NAMED]), _SCATTER.by_depth
    trend = _DEPTH_TREND * (np.arange(depths(grid)) - (depths(grid) - 1) / 2)
    by_depth = spread**2 + np.outer(trend, trend) + _DEPTH_OWN**2 * np.eye(len(trend))
    covariance = scipy.linalg.block_diag(np.diag(named[:, 1] ** 2), by_depth)
    return Hyperparameters(
        _basis(tuple(grid), tuple(breaks)),
        mean,
        deviation,
        np.append(named[:, 0], [level] * len(trend)),
        np.linalg.cholesky(np.linalg.inv(covariance)),
    )


def hyperparameters_of(
    grid: Float[np.ndarray, " edges"], session: Session, tree: Tree
) -> Hyperparameters:
    """Return the prior for a fit with this ordinary session and this tree."""
    breaks = session.to_times(np.array(session.edges[1:-1:2], np.int64))
    return hyperparameters(grid, breaks.tolist(), len(tree.parents))


def variances(basis: Basis, scales: Any, exp: Callable = np.exp) -> Any:
    """Return the prior variance of each coefficient around its parent's, along the last axis."""
    own = Scales(*(scales[..., at, None] for at in range(len(Scales._fields))))
    pivot = basis.log_variances[min(_PIVOT, len(basis.log_variances) - 1)]
    bumps = 2 * own.log_amplitude + pivot + own.smoothness * (basis.log_variances - pivot)
    return exp(bumps) + exp(2 * own.log_step)


def draw_parameters(
    rng: np.random.Generator, hyper: Hyperparameters, tree: Tree, channels: int, count: int
) -> Parameters:
    """Draw from the prior. Each array has a first axis of draws."""
    shape = count, channels, *hyper.scales_mean.shape
    scales = hyper.scales_mean + hyper.scales_deviation * rng.normal(size=shape)
    deviations, levels = np.sqrt(variances(hyper.basis, scales)), list[np.ndarray]()
    for depth, width in enumerate(tree.widths[:-1]):
        own = deviations[:, :, depth, None]
        above = levels[-1][:, :, tree.parents[depth - 1]] if depth else 0
        levels.append(above + own * rng.normal(size=(count, channels, width, own.shape[-1])))
    noise = rng.normal(size=(count, channels, tree.widths[-2], len(hyper.scatter_mean)))
    scatter = hyper.scatter_mean + noise @ np.linalg.inv(hyper.scatter_root)
    return Parameters(np.concatenate(levels, 2), scales, scatter)


@lru_cache(maxsize=8)
def _basis(grid: tuple[float, ...], breaks: tuple[float, ...]) -> Basis:
    """Return the basis. A stretch between breaks has its own open and close, so its own bumps."""
    centres, ends = np.convolve(grid, [0.5, 0.5], "valid"), [0.0, *breaks, 1.0]
    covariance = _bumps(centres)
    for start, stop in itertools.pairwise(ends) if breaks else ():
        inside = np.flatnonzero((start <= centres) & (centres < stop))
        covariance[np.ix_(inside, inside)] += _bumps((centres[inside] - start) / (stop - start))
    contrasts = scipy.linalg.helmert(len(centres)).T
    values, vectors = np.linalg.eigh(contrasts.T @ covariance @ contrasts)
    return Basis(
        with_fixed_signs(contrasts @ vectors[:, ::-1]), np.log(values[::-1].clip(min=1e-9))
    )


def _bumps(t: Float[np.ndarray, " cells"]) -> Float[np.ndarray, "cells cells"]:
    """Return the covariance of Bernstein polynomials of orders 1, 2, 4, ... with N(0, 1) weights.

    These bumps are narrowest at the ends, so a curve may rise sharply at the open and the close.
    """
    covariance, order = np.zeros((len(t), len(t))), 1
    while order <= min(len(t) ** 2, _MAX_ORDER):
        k = np.arange(order + 1)[:, None]
        log_binomial = -np.log(order + 1) - special.betaln(k + 1, order - k + 1)
        shapes = np.exp((log_binomial + k * np.log(t) + (order - k) * np.log1p(-t)).clip(min=-200))
        covariance += shapes.T @ shapes
        order *= 2
    return covariance


def with_fixed_signs(vectors: Float[np.ndarray, "*rest rows columns"]) -> np.ndarray:
    """Give each eigenvector a sign that is the same on every machine, whatever LAPACK chose."""
    weights = np.sqrt(np.arange(2.0, 2 + vectors.shape[-2]))
    return vectors * np.where(np.cos(weights * 100) @ vectors < 0, -1, 1)[..., None, :]


class Draws(NamedTuple):
    """This holds draws of the `Parameters`, with the curves on the cells rather than in the basis.

    Under the normal approximation, the day axis of `log_likelihood` is empty.
    """

    log_curves: Float[Any, "*draws channels nodes cells"]
    scales: Float[Any, "*draws channels levels 3"]
    scatter: Float[Any, "*draws channels stocks parameters"]
    log_likelihood: Float[Any, "*draws day"]
