"""The draws of the paper's model, as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.tree import Tree
from jhpp._poisson.coarsening.coarsening import Coarsening
from jhpp._poisson.model.prior import Prior, base_measure
from jhpp._poisson.model.simulate import draw_dishes
from jhpp._poisson.model.theta import Theta
from jhpp._poisson.posterior.blocks import BlockTimes

BY_DAY = ("n_tables", "totals", "log_likelihood")
BY_NODE = ("weights", "rests", "concentrations")
"""The fields of `Draws` whose third axis runs over days, and over nodes."""


class Draws(NamedTuple):
    """The kept draws. Nodes run from the root down, and slots past `n_dishes` hold 0.

    The leading axes are the chain and the draw. A single draw has neither.

    Attributes:
        n_dishes: How many dishes serve a trade.
        n_tables: Each day's number of tables.
        dishes: α and β, then r and τ when there are sizes.
        weights: Each node's weight on each dish. Where there are `DayWeights`, the nodes end at the
            first day that has trades.
        rests: Each node's weight on the dishes that serve no trade.
        concentrations: Each node's γ.
        rates: The rates of the base measure H.
        totals: Each day's Λ, which counts the sampler's events.
        log_likelihood: Each day's, with the assignments summed out.
    """

    n_dishes: Int[Any, "*draws"]
    n_tables: Int[Any, "*draws day"]
    dishes: Float[Any, "*draws parameter dish"]
    weights: Float[Any, "*draws _node dish"]
    rests: Float[Any, "*draws node"]
    concentrations: Float[Any, "*draws node"]
    rates: Float[Any, "*draws parameter"]
    totals: Float[Any, "*draws day"]
    log_likelihood: Float[Any, "*draws day"]

    def trimmed(self) -> "Draws":
        """Without the slots that no draw uses."""
        slots = int(self.n_dishes.max(initial=0))
        return self._replace(dishes=self.dishes[..., :slots], weights=self.weights[..., :slots])


class DayWeights(NamedTuple):
    """Every node's weights in some of the draws, for a fit of too many days to keep them in all.

    Attributes:
        draws: The indices of those draws.
        weights: As in `Draws`.
    """

    draws: Int[np.ndarray, " some"]
    weights: Float[np.ndarray, "chain some node dish"]


@dataclass(frozen=True)
class Measures:
    """The draws with what is needed to read them: all that a curve or a simulation takes."""

    draws: Draws
    prior: Prior
    tree: Tree
    coarsening: Coarsening
    block_times: BlockTimes

    @cached_property
    def extra_lots(self) -> Float[np.ndarray, " nodes"]:
        """Each node's real lots past the first of a trade, without blocks, on average.

        A node with no trades takes its parent's.
        """
        tree, coarsening = self.tree, self.coarsening
        trades = tree.sums(coarsening.trades)
        found = tree.sums(coarsening.extra_lots) / np.maximum(trades, 1)
        parents = tree.parent_nodes
        for node in np.flatnonzero(trades[1:] == 0):
            found[1 + node] = found[parents[node]]
        return found

    @cached_property
    def block_lots(self) -> Float[np.ndarray, " nodes"]:
        """Each day's lots in blocks, for each of its trades. It is 0 for a group."""
        by_day = self.coarsening.block_lots / np.maximum(self.coarsening.trades, 1)
        return np.append(np.zeros(self.tree.first_day), by_day)

    @property
    def base_shapes(self) -> Float[np.ndarray, " parameters"]:
        """The shapes of the base measure H."""
        return np.array([shape for shape, _ in base_measure(self.prior, self.has_sizes)])

    @property
    def has_sizes(self) -> bool:
        return Theta(*np.moveaxis(self.draws.rates, -1, 0)).has_sizes

    def new_dishes(
        self, rng: np.random.Generator, count: int, rates: Float[np.ndarray, " parameters"]
    ) -> Float[np.ndarray, "count parameters"]:
        """Draw dishes from the base measure H, under one draw's rates."""
        return draw_dishes(rng, count, self.base_shapes, rates, self.prior.min_sharpness)
