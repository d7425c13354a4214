"""Curves and intensities from the draws."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jhpp._inference.run_state import Result
from jhpp._poisson.model.prior import base_measure
from jhpp._poisson.posterior.base_average import Basis, average_over_base
from jhpp._poisson.posterior.beta_functions import beta_densities, beta_distributions

KINDS = ("volume", "trades")

_NUMBERS_AT_ONCE = 2**20


def curves(
    result: Result, x: Float[np.ndarray, " x"], nodes: Sequence[int]
) -> Float[np.ndarray, "kind chain draw node x"]:
    """The share done by each time, for both `KINDS`."""
    done = _mix(result, beta_distributions, np.append(x, 1.0), nodes)
    return np.minimum(done[..., :-1] / done[..., -1:], 1)


def intensities(
    result: Result, x: Float[np.ndarray, " x"], node: int, mean_day: bool = False
) -> Float[np.ndarray, "kind chain draw x"]:
    """Lots and trades per unit of time, where the day is one unit long."""
    totals = _totals(result, node, mean_day)
    return _mix(result, beta_densities, x, [node])[..., 0, :] * totals[..., None]


def mean_sizes(result: Result, node: int) -> Float[np.ndarray, "chain draw"]:
    lots, trades = _mix(result, beta_distributions, np.ones(1), [node])[..., 0, 0]
    return lots / trades


def _totals(result: Result, node: int, mean_day: bool) -> Float[np.ndarray, "chain draw"]:
    """A day's Λ. A new day takes that of a past day under its group, at random, or their mean."""
    totals, tree = result.draws.totals, result.tree
    if result.events.kind == "bars":  # Their events only stand in for lots.
        shares = [day.volume.sum() if day else np.nan for day in result.events.bars]
        totals = np.broadcast_to(np.array(shares) / (result.events.lot or 1), totals.shape)
    if node >= tree.first_day:
        return totals[..., node - tree.first_day]
    days = np.array(tree.days_under(node))
    if mean_day:  # The counts, as the prior of Λ would add half an event to each quiet day.
        totals = (
            totals if result.events.kind == "bars" else np.broadcast_to(result.counts, totals.shape)
        )
        return totals[..., days].mean(-1)
    rng = np.random.default_rng([result.settings.seed, node])
    chosen = days[(rng.random(totals.shape[1::-1]).T * len(days)).astype(int)]
    return np.take_along_axis(totals, chosen[..., None], -1)[..., 0]


def _mix(
    result: Result, basis: Basis, x: Float[np.ndarray, " x"], nodes: Sequence[int]
) -> Float[np.ndarray, "kind chain draw node x"]:
    """Σ weight · size · basis over each node's dishes and its rest. For trades the size is 1."""
    draws, marked = result.draws, result.events.has_sizes
    shapes = np.array([shape for shape, _ in base_measure(result.prior, marked)])
    chains, kept, _, slots = draws.dishes.shape
    rest = average_over_base(basis, shapes[:2], draws.rates[..., :2].reshape(-1, 2), x)
    rest = draws.rests[..., nodes, None] * rest.reshape(chains, kept, 1, len(x))
    rest_size = 1 + (shapes[2:] / draws.rates[..., 2:]).prod(-1) * marked
    mixed = np.stack([rest * rest_size[..., None, None], rest])

    batch = max(_NUMBERS_AT_ONCE // max(slots * max(len(x), len(nodes)), 1), 1)
    for chain in range(chains):
        for part in (slice(first, first + batch) for first in range(0, kept, batch)):
            dishes = np.maximum(draws.dishes[chain, part], 1e-300)
            live = np.arange(slots) < draws.n_dishes[chain, part, None]
            values = np.zeros((*live.shape, len(x)))
            values[live] = basis(dishes[:, 0][live], dishes[:, 1][live], x)
            weights = draws.weights[chain, part][:, nodes].astype(np.float64)
            sizes = 1 + dishes[:, 2:].prod(1, keepdims=True) * marked
            mixed[:, chain, part] += np.stack([weights * sizes, weights]) @ values
    return mixed
