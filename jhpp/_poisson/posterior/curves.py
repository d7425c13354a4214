"""This module computes curves and intensities from the draws, in real trades and lots.

A fitted day's curves follow its own weights on the dishes, with its blocks added back. A group's
weights count tables and not trades, so they overstate a rare dish, and a rare dish of large trades
would dominate the volume curve. A group's volume curve is therefore a random mean of its fitted
days' curves (see `DayMeans`). If the events are batches, its trade curve is such a mean too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._poisson.model.theta import TIMES, Theta, with_floor
from jhpp._poisson.posterior.base_average import Basis, average_over_base
from jhpp._poisson.posterior.day_means import DayMeans
from jhpp._poisson.posterior.draws import Measures

_NUMBERS_AT_ONCE = 2**20


class Mixed(NamedTuple):
    """This holds each node's mixture of the dishes, weighted by volume and by trades.

    Attributes:
        shares: The distribution functions or the densities, for both `KINDS`.
        mean_sizes: The node's mean trade size, in lots.
    """

    shares: Float[np.ndarray, "kind chain draw node x"]
    mean_sizes: Float[np.ndarray, "chain draw node"]


class Rows(NamedTuple):
    """This names some draws of a fit, and says where a `Measures` holds them.

    Attributes:
        chains, draws: The indices in the whole fit, which fix the weights of the random means.
        held_chains, held_draws: The indices in the `Measures`.
    """

    chains: Int[np.ndarray, " chain"]
    draws: Int[np.ndarray, " draw"]
    held_chains: Int[np.ndarray, " chain"]
    held_draws: Int[np.ndarray, " draw"]


def mix(
    measures: Measures,
    rows: Rows,
    basis: Basis,
    x: Float[np.ndarray, " x"],
    nodes: Sequence[int],
    means: DayMeans | None,
) -> Mixed:
    """Return these nodes' mixtures of `basis`, a beta density or distribution function.

    Without `means`, a group's curves follow its own weights.
    """
    first_day, draws = measures.tree.first_day, measures.draws
    groups = [node for node in nodes if node < first_day] if means else []
    needed = np.unique([*nodes, *(means.below(groups) if means else ())]).astype(int)
    wanted, mixer = np.searchsorted(needed, nodes), _Mixer(measures, basis, x, needed)
    fitted_blocks = mixer.blocks(nodes, for_new_day=False)
    if groups:
        new_blocks = mixer.blocks(needed, for_new_day=True)
        outside_blocks, in_blocks = mixer.blocks_of_groups(new_blocks)
    shares = np.empty((2, len(rows.chains), len(rows.draws), len(nodes), len(x)))
    mean_sizes = np.empty(shares.shape[1:-1])
    rests = mixer.rests(draws.rates[rows.held_chains][:, rows.held_draws])
    is_group = np.isin(nodes, groups)
    for at, (chain, held) in enumerate(zip(rows.chains, rows.held_chains, strict=True)):
        weights = means.draw_weights(groups, chain, rows.draws) if means else {}
        for part in mixer.batches(len(rows.draws)):
            trades, lots, sizes = mixer.of(held, rows.held_draws[part], rests[at, part])
            found = np.stack([lots[:, wanted] + fitted_blocks, trades[:, wanted]])
            found[0] /= sizes[:, wanted, None]
            if means and groups:
                volume = outside_blocks * (lots + new_blocks) / sizes[..., None] + in_blocks
                averaged = np.stack([volume, trades][: means.kinds])
                means.average({x: y[part] for x, y in weights.items()}, needed, averaged, sizes)
                found[: means.kinds, :, is_group] = averaged[:, :, wanted[is_group]]
            shares[:, at, part], mean_sizes[at, part] = found, sizes[:, wanted]
    return Mixed(shares, mean_sizes)


@dataclass(frozen=True)
class _Mixer:
    """This mixes a basis by the nodes' own weights, with the rest of the stick as one more dish."""

    measures: Measures
    basis: Basis
    x: Float[np.ndarray, " x"]
    nodes: Int[np.ndarray, " nodes"]

    def batches(self, draws: int) -> Iterator[slice]:
        slots, nodes, times = self.measures.draws.dishes.shape[-1], len(self.nodes), len(self.x)
        size = max(_NUMBERS_AT_ONCE // max(slots * max(times, nodes), nodes * times, 1), 1)
        return (slice(first, first + size) for first in range(0, draws, size))

    def rests(self, rates: Float[np.ndarray, "chain draw parameter"]) -> np.ndarray:
        """Return the basis's average over H in each draw."""
        floored = partial(_with_floor, self.basis, self.measures.prior.min_sharpness)
        shapes, flat = self.measures.base_shapes[TIMES], rates[..., TIMES].reshape(-1, 2)
        return average_over_base(floored, shapes, flat, self.x).reshape(*rates.shape[:2], -1)

    def blocks(self, nodes: Sequence[int] | np.ndarray, for_new_day: bool) -> np.ndarray:
        """Return the basis of each node's block lots, per trade. It is 0 for a group."""
        measures, found = self.measures, np.zeros((len(nodes), len(self.x)))
        days = np.array(nodes, int) - measures.tree.first_day
        own = days[days >= 0]
        lots = measures.block_times.lots(self.basis, self.x, own.tolist(), for_new_day)
        found[days >= 0] = lots / np.maximum(measures.coarsening.trades[own, None], 1)
        return found

    def blocks_of_groups(
        self, of_days: Float[np.ndarray, "nodes x"]
    ) -> tuple[Float[np.ndarray, "nodes 1"], Float[np.ndarray, "nodes x"]]:
        """Return the share of each group's mean day outside blocks, and its blocks' basis.

        A group's own weights leave out blocks, so its volume curve is corrected with these two
        terms. For a day they are 1 and 0.
        """
        tree, coarsening = self.measures.tree, self.measures.coarsening
        outside, found = np.ones((len(self.nodes), 1)), np.zeros_like(of_days)
        groups = self.nodes[self.nodes < tree.first_day] if len(coarsening.blocks.day) else ()
        shares = coarsening.block_lots / np.maximum(coarsening.lots, 1)
        for at, group in enumerate(groups):
            if days := [day for day in tree.days_under(int(group)) if coarsening.trades[day]]:
                own = of_days[np.searchsorted(self.nodes, np.add(days, tree.first_day))]
                found[at] = (coarsening.trades[days] / coarsening.lots[days]) @ own / len(days)
                outside[at] -= shares[days].mean()
        return outside, found

    def of(
        self, chain: int, draws: Int[np.ndarray, " draws"], rest: Float[np.ndarray, "draws x"]
    ) -> tuple[np.ndarray, np.ndarray, Float[np.ndarray, "draws nodes"]]:
        """Return the mixed basis of trades and of lots, and the mean size including blocks."""
        measures, nodes, every = self.measures, self.nodes, self.measures.draws
        dishes = Theta(*np.maximum(every.dishes[chain, draws], 1e-300).swapaxes(0, 1))
        live = np.arange(every.dishes.shape[-1]) < every.n_dishes[chain, draws, None]
        values = np.zeros((*live.shape, len(self.x)))
        values[live] = self.basis(dishes.alpha[live], dishes.beta[live], self.x)
        values = np.concatenate([values, rest[:, None]], 1)
        own = chain, draws[:, None], nodes
        weights = np.concatenate([every.weights[own], every.rests[own][..., None]], -1)
        of_base = Theta(*(measures.base_shapes / every.rates[chain, draws]).T)
        extra = weights * (np.column_stack([dishes.mean_size, of_base.mean_size]) - 1)[:, None]
        if measures.coarsening.is_batched:  # The dishes say only where in the day the lots are.
            extra *= measures.extra_lots[nodes, None] / extra.sum(-1, keepdims=True).clip(1e-300)
        sizes = (weights + extra).sum(-1) + measures.block_lots[nodes]
        sizes = sizes if measures.has_sizes else np.ones_like(sizes)
        return weights @ values, (weights + extra) @ values, sizes


def _with_floor(
    basis: Basis, min_sharpness: float, alpha: np.ndarray, beta: np.ndarray, x: np.ndarray
) -> np.ndarray:
    return basis(*with_floor(alpha, beta, min_sharpness), x)
