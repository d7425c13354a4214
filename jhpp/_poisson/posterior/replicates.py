"""This module simulates days with given numbers of trades from the posterior, as sums by cell.

Only counts by dish and cell are drawn, so the cost does not grow with the trades.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jhpp._poisson.model.franchise import log_dirichlet
from jhpp._poisson.posterior import bursts
from jhpp._poisson.posterior.beta_functions import beta_distributions
from jhpp._poisson.posterior.day_means import DayMeans
from jhpp._poisson.posterior.draws import Measures
from jhpp._poisson.posterior.mixture import Mixture, mixture_of

Pair = tuple[Float[np.ndarray, "days cells"], Float[np.ndarray, "days cells"]]
"""This holds some days' expected amounts under one draw, and one simulated replicate of them."""

UNSEEN = 4
"""In a replicate, this many dishes from H stand for the rest of the stick."""


def new_days(
    rng: np.random.Generator,
    measures: Measures,
    draw: tuple[int, int],
    centres: tuple[Sequence[int], Float[np.ndarray, "days nodes"]],
    like: Int[np.ndarray, " days"],
) -> Mixture:
    """Return the weights of new days, each with the γ of the fitted day that it is `like`.

    `centres` holds some nodes, and each node's share in the measure that each day is centred on.
    """
    nodes, shares = centres
    above = mixture_of(rng, measures, draw, nodes, UNSEEN)
    concentrations = measures.draws.concentrations[draw][measures.tree.first_day + like, None]
    logs = log_dirichlet(rng, concentrations * (shares @ above.weights))
    return above._replace(weights=special.softmax(logs, 1))


def centres_of(
    stocks: Sequence[int], means: DayMeans | None
) -> tuple[list[int], Float[np.ndarray, "days nodes"]]:
    """Return the `centres` of `new_days`: each day's stock, or with `means` its days' mean."""
    pooled = {x: means.pooled(x) if means else ([x], np.ones(1)) for x in set(stocks)}
    nodes = sorted({node for own, _ in pooled.values() for node in own})
    shares = np.zeros((len(stocks), len(nodes)))
    for day, stock in enumerate(stocks):
        shares[day, np.searchsorted(nodes, pooled[stock][0])] = pooled[stock][1]
    return nodes, shares


def of_batches(
    rng: np.random.Generator,
    measures: Measures,
    mixture: Mixture,
    like: Int[np.ndarray, " days"],
    counts: Int[np.ndarray, " days"],
    edges: Float[np.ndarray, " edges"],
    is_binned: bool,
) -> dict[str, Pair]:
    """Return the trades and the volume by cell, without blocks, for a fit of batches."""
    expected = bursts.expected_cells(measures, mixture, like, counts, edges)
    drawn = bursts.draw_cells(rng, measures, expected, like, edges, is_binned)
    found = {"trades": (expected.trades, drawn.trades)}
    if measures.has_sizes:
        found["volume"] = expected.trades + expected.extra, drawn.trades + drawn.extra
    return found


def of_trades(
    rng: np.random.Generator,
    mixture: Mixture,
    counts: Int[np.ndarray, " days"],
    edges: Float[np.ndarray, " edges"],
    size_classes: Float[np.ndarray, " classes"],
) -> dict[str, Pair]:
    """Return the trades and the volume by cell, and the trades by size, for single trades."""
    expected, by_dish = counts[:, None] * mixture.weights, rng.multinomial(counts, mixture.weights)
    theta = mixture.theta
    in_cell = _normalised(np.diff(beta_distributions(theta.alpha, theta.beta, edges)))
    trades = rng.multinomial(by_dish, in_cell)
    found = {"trades": (expected @ in_cell, trades.sum(1))}
    if theta.has_sizes:
        r, tau = theta.r[:, None], theta.tau[:, None]
        extra = rng.poisson(rng.gamma(trades * r, tau).sum(1).clip(max=2**60))
        found["volume"] = (expected * theta.mean_size) @ in_cell, trades.sum(1) + extra
        at_least = special.betainc(size_classes[1:] - 1, r, tau / (1 + tau))
        in_class = _normalised(-np.diff(at_least, prepend=1, append=0))
        found["sizes"] = expected @ in_class, rng.multinomial(by_dish, in_class).sum(1)
    return found


def new_blocks(
    rng: np.random.Generator,
    measures: Measures,
    like: Int[np.ndarray, " days"],
    counts: Int[np.ndarray, " days"],
    edges: Float[np.ndarray, " edges"],
) -> Float[np.ndarray, "days cells"]:
    """Return new days' block lots by cell, in proportion to those of the days they are `like`."""
    found = np.zeros((len(like), len(edges) - 1))
    for at in np.flatnonzero(measures.block_lots[measures.tree.first_day + like]):
        found[at] = _in_cells(*measures.block_times.draw(rng, int(like[at])), edges)
    return found * (counts / np.maximum(measures.coarsening.trades[like], 1))[:, None]


def own_blocks(
    measures: Measures, days: Sequence[int], edges: Float[np.ndarray, " edges"]
) -> Float[np.ndarray, "days cells"]:
    """Return the fitted days' own block lots by cell."""
    blocks = measures.coarsening.blocks
    parts = map(blocks.of_day, days)
    return np.array([_in_cells(blocks.time[x], blocks.lots[x], edges) for x in parts])


def _in_cells(times: np.ndarray, lots: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.bincount(np.searchsorted(edges[1:-1], times, "right"), lots, len(edges) - 1)


def _normalised(masses: Float[np.ndarray, "dishes cells"]) -> Float[np.ndarray, "dishes cells"]:
    masses = np.nan_to_num(masses).clip(min=1e-300)
    return masses / masses.sum(1, keepdims=True)
