"""This module computes a group's curve as a random mean of its fitted days' curves.

This is the Bayesian bootstrap: in each draw, a group's children take random weights that sum to 1.
The result is centred on the mean of the days, so no one day can move it by more than its share. Its
spread combines the standard error of that mean with the uncertainty in each day's own curve.

A few children say little about how far the next one may differ. The curve from the group's own
weights is therefore averaged in with them, and counts for less as they grow in number. A group with
no trades has only that curve.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.tree import Tree

_OWN_WEIGHT = 4.0
"""In a group of n children, the group's own curve has the weight of this many children over n."""

_WIDER = 0.6
"""The fitted curves of batched days are shrunk together, and so understate how days differ.

Their Dirichlet shapes are multiplied by this, which makes the spread 1.3 times as wide.
"""

_KEY = 1

Weights = Mapping[int, Float[np.ndarray, "draws _children"]]
"""This maps each group to the weights of its own curve and then of its children's curves."""


@dataclass(frozen=True)
class DayMeans:
    """This draws the random means. `trades` is each day's count, and `seed` is the fit's seed."""

    tree: Tree
    trades: Int[np.ndarray, " days"]
    is_batched: bool
    seed: int

    @property
    def kinds(self) -> int:
        """Return how many of the `KINDS` are averaged: 1 for volume alone, or 2 with trades."""
        return 2 if self.is_batched else 1

    def below(self, groups: Sequence[int]) -> list[int]:
        """Return these groups, and the nodes under them that have trades."""
        return [node for group in groups for node in self._from(group)]

    def draw_weights(
        self, groups: Sequence[int], chain: int, draws: Int[np.ndarray, " draws"]
    ) -> Weights:
        """Return these draws' weights, which do not depend on which other draws are asked for."""
        found = {}
        for group in {node for node in self.below(groups) if node in self._children}:
            rng = np.random.default_rng([self.seed, _KEY, chain, group])
            shapes = self._shapes(group) * (_WIDER if self.is_batched else 1)
            weights = rng.gamma(shapes, size=(draws.max(initial=0) + 1, len(shapes)))[draws]
            found[group] = weights / weights.sum(1, keepdims=True)
        return found

    def average(
        self,
        weights: Weights,
        nodes: Int[np.ndarray, " nodes"],
        curves: Float[np.ndarray, "kind draws nodes x"],
        mean_sizes: Float[np.ndarray, "draws nodes"],
    ) -> None:
        """Overwrite each group's curves and mean size with weighted means, from the stocks up."""
        for group in sorted(weights, reverse=True):
            children = self._children[group]
            places = np.searchsorted(nodes, [group, *children])
            curves[:, :, places[0]] = (weights[group][:, None] @ curves[:, :, places])[:, :, 0]
            trades = self._totals[1, children] * np.ones((len(mean_sizes), 1))
            if children[0] >= self.tree.first_day:
                trades *= weights[group][:, 1:]
            mean_sizes[:, places[0]] = np.average(mean_sizes[:, places[1:]], 1, trades)

    def pooled(self, group: int) -> tuple[list[int], Float[np.ndarray, " nodes"]]:
        """Return the nodes of a group and its days, and fixed weights that pool their trades."""
        days = [day for day in self.tree.days_under(group) if self.trades[day]]
        if not days:
            return [group], np.ones(1)
        weights = np.append(_OWN_WEIGHT / len(days), self.trades[days] / self.trades[days].mean())
        return [group, *(self.tree.first_day + day for day in days)], weights / weights.sum()

    def _from(self, node: int) -> Iterator[int]:
        yield node
        for child in self._children.get(node, ()):
            yield from self._from(child)

    def _shapes(self, group: int) -> Float[np.ndarray, " children"]:
        days = self._totals[0, self._children[group]]
        return np.append(_OWN_WEIGHT / len(days), days / days.mean())

    @cached_property
    def _totals(self) -> Float[np.ndarray, "2 nodes"]:
        """Return each node's number of days with trades, and its number of trades."""
        return np.stack([self.tree.sums(x) for x in (self.trades > 0, self.trades)])

    @cached_property
    def _children(self) -> dict[int, list[int]]:
        """Return the children that have trades, for each group that has any."""
        found: dict[int, list[int]] = {}
        for node, parent in enumerate(self.tree.parent_nodes.tolist(), 1):
            if self._totals[0, node]:
                found.setdefault(parent, []).append(node)
        return found
