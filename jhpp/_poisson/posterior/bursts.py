"""This module simulates real trades from a fit of batches.

The dishes give a day's smooth curve. Around that curve, each short cell has a Poisson number of
bursts with exponential weights, which together reproduce the stock's dispersion. The extra lots
(those past the first of each trade) follow the dishes' sizes, with noise in each cell and with
spells of large or small trades. Callers add the blocks last. The amount of scatter is estimated by
moments and held fixed, so this layer is an approximation that the sampler does not see.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._poisson.posterior.beta_functions import beta_distributions
from jhpp._poisson.posterior.draws import Measures
from jhpp._poisson.posterior.mixture import Mixture
from jhpp._posterior.sizes import SizeHistogram

_LEAST_VARIANCE = 1e-6

_SPELL = 0.15
"""The correlation of log sizes falls by a factor of e over this share of a day."""

_SEEN = 0.4
"""The covariance of neighbouring cells, measured about their own day's mean, captures this share of
the spells' variance."""

_SPELL_EDGES = np.linspace(0, 1, 40)
_SPELL_ROOT = np.linalg.cholesky(
    np.exp(-np.abs(_SPELL_EDGES[1:, None] - _SPELL_EDGES[1:]) / _SPELL)
).T


class Cells(NamedTuple):
    """This holds some days' trades in each cell, and the lots past the first of each trade."""

    trades: Float[np.ndarray, "days cells"]
    extra: Float[np.ndarray, "days cells"]


def expected_cells(
    measures: Measures,
    mixture: Mixture,
    like: Int[np.ndarray, " days"],
    trades: Int[np.ndarray, " days"],
    edges: Float[np.ndarray, " edges"],
) -> Cells:
    """Return the expected trades and extra lots in each cell, given each day's weights and total.

    Each day has the mean trade size, excluding blocks, of the fitted day that `like` names.
    """
    theta = mixture.theta
    in_cell = np.diff(beta_distributions(theta.alpha, theta.beta, edges)).clip(min=1e-200)
    extra = trades * measures.extra_lots[measures.tree.first_day + like]
    return Cells(
        _scaled(mixture.weights @ in_cell, trades),
        _scaled((mixture.weights * (theta.mean_size - 1)) @ in_cell, extra),
    )


def draw_cells(
    rng: np.random.Generator,
    measures: Measures,
    expected: Cells,
    like: Int[np.ndarray, " days"],
    edges: Float[np.ndarray, " edges"],
    is_binned: bool,
) -> Cells:
    """Draw days with the expected totals, and the burstiness of the stocks of the days `like`.

    Bars are not counts, so they get no counting noise, and bursts supply all of their scatter.
    """
    coarsening, totals = measures.coarsening, expected.trades.sum(1)
    variance = np.maximum(coarsening.dispersion[like, None] - (not is_binned), _LEAST_VARIANCE)
    bursts = rng.poisson(2 * expected.trades / variance)
    trades = _gamma_shares(rng, bursts.astype(float), expected.trades)
    if is_binned:
        return Cells(trades * totals[:, None], expected.extra)
    trades = rng.multinomial(np.rint(totals).astype(np.int64), trades).astype(float)
    variance = np.maximum(coarsening.size_dispersion[like, None], _LEAST_VARIANCE)
    sizes = expected.extra / expected.trades.clip(min=1e-300)
    sizes *= _spells(rng, coarsening.size_covariance[like], edges)
    extra = _scaled(_gamma_shares(rng, trades / variance, trades) * sizes, expected.extra.sum(1))
    return Cells(trades, np.diff(np.rint(extra.cumsum(1)), prepend=0))


def as_trades(
    rng: np.random.Generator,
    trades: Float[np.ndarray, " cells"],
    extra: Float[np.ndarray, " cells"],
    edges: Float[np.ndarray, " edges"],
    sizes: SizeHistogram | None,
) -> tuple[Float[np.ndarray, " trades"], Int[np.ndarray, " trades"] | None]:
    """Return one day's trade times, which are uniform within each cell, and their sizes."""
    counts = trades.astype(np.int64)
    times = rng.uniform(edges[:-1].repeat(counts), edges[1:].repeat(counts))
    return times, None if sizes is None else sizes.share_out(rng, counts, extra)


def _spells(
    rng: np.random.Generator,
    covariances: Float[np.ndarray, " days"],
    edges: Float[np.ndarray, " edges"],
) -> Float[np.ndarray, "days cells"]:
    """Draw a factor for each cell's sizes, whose log is an Ornstein-Uhlenbeck process.

    The process is drawn on a fixed grid, and each cell gets the factor's mean over its width.
    """
    steps = rng.normal(size=(len(covariances), len(_SPELL_EDGES) - 1)) @ _SPELL_ROOT
    factors = np.exp(steps * np.sqrt(np.log1p(covariances / _SEEN))[:, None])
    overlaps = np.diff(edges.clip(_SPELL_EDGES[:-1, None], _SPELL_EDGES[1:, None]))
    return factors @ overlaps / np.diff(edges).clip(min=1e-300)


def _gamma_shares(
    rng: np.random.Generator,
    shapes: Float[np.ndarray, "days cells"],
    otherwise: Float[np.ndarray, "days cells"],
) -> Float[np.ndarray, "days cells"]:
    """Draw Dirichlet shares. A day whose variates all underflow gets the shares of `otherwise`."""
    drawn = rng.gamma(shapes)
    return _scaled(np.where(drawn.sum(1, keepdims=True) > 1e-200, drawn, otherwise), 1)


def _scaled(amounts: Float[np.ndarray, "days cells"], totals: np.ndarray | int) -> np.ndarray:
    return amounts / amounts.sum(1, keepdims=True).clip(min=1e-300) * np.reshape(totals, (-1, 1))
