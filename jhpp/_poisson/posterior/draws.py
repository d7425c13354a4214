"""This module holds the draws of the paper's model as arrays."""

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
"""The third axis of these fields of `Draws` runs over days (`BY_DAY`) or nodes (`BY_NODE`)."""


class Draws(NamedTuple):
    """This holds the kept draws. Nodes run from the root down, and slots past `n_dishes` hold 0.

    The leading axes are the chain and the draw. A single draw has neither.

    Attributes:
        n_dishes: How many dishes serve a trade.
        n_tables: Each day's number of tables.
        dishes: α and β, then r and τ when there are sizes.
        weights: Each node's weight on each dish. If the fit has `DayWeights`, the nodes after the
            first day that has trades are left out.
        rests: Each node's weight on the dishes that serve no trade.
        concentrations: Each node's γ.
        rates: The rates of the base measure H.
        totals: Each day's Λ, the expected number of the sampler's events.
        log_likelihood: Each day's log likelihood, with the assignments summed out.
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
        """Return the draws without the dish slots that no draw uses."""
        slots = int(self.n_dishes.max(initial=0))
        return self._replace(dishes=self.dishes[..., :slots], weights=self.weights[..., :slots])


class DayWeights(NamedTuple):
    """This holds every node's weights in some draws, for a fit too large to keep them in all.

    Attributes:
        draws: The indices of those draws.
        weights: Each node's weight on each dish, in those draws.
    """

    draws: Int[np.ndarray, " some"]
    weights: Float[np.ndarray, "chain some node dish"]


@dataclass(frozen=True)
class Measures:
    """This holds the draws, and everything else that a curve or a simulation needs."""

    draws: Draws
    prior: Prior
    tree: Tree
    coarsening: Coarsening
    block_times: BlockTimes

    @cached_property
    def extra_lots(self) -> Float[np.ndarray, " nodes"]:
        """Return each node's mean real lots past the first of a trade, excluding blocks.

        A node with no trades takes its parent's mean.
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
        """Return each day's block lots per trade, and 0 for each group."""
        by_day = self.coarsening.block_lots / np.maximum(self.coarsening.trades, 1)
        return np.append(np.zeros(self.tree.first_day), by_day)

    @property
    def base_shapes(self) -> Float[np.ndarray, " parameters"]:
        """Return the gamma shapes of the base measure H."""
        return np.array([shape for shape, _ in base_measure(self.prior, self.has_sizes)])

    @property
    def has_sizes(self) -> bool:
        return Theta(*np.moveaxis(self.draws.rates, -1, 0)).has_sizes

    def new_dishes(
        self, rng: np.random.Generator, count: int, rates: Float[np.ndarray, " parameters"]
    ) -> Float[np.ndarray, "count parameters"]:
        """Draw dishes from the base measure H, under one draw's rates."""
        return draw_dishes(rng, count, self.base_shapes, rates, self.prior.min_sharpness)
