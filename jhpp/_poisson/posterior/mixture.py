"""This module turns a draw's measures into finite mixtures, and gives their densities at trades."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._poisson.model.log_density import log_trade_density
from jhpp._poisson.model.theta import Theta
from jhpp._poisson.posterior.draws import Measures

Sizes = Int[np.ndarray, " trades"] | None

_NUMBERS_AT_ONCE = 2**20


class Mixture(NamedTuple):
    """This holds a finite mixture for each of some nodes. They share dishes, but not weights.

    Each node's weights sum to 1.
    """

    dishes: Float[np.ndarray, "dishes parameters"]
    weights: Float[np.ndarray, "nodes dishes"]

    @property
    def theta(self) -> Theta:
        return Theta(*self.dishes.T)

    def log_terms(
        self, node: int, times: Float[np.ndarray, " trades"], sizes: Sizes
    ) -> Iterator[Float[np.ndarray, "_batch dishes"]]:
        """Yield log(weight · density) for each trade and dish, a batch of trades at a time."""
        log_weights = np.log(np.maximum(self.weights[node], 1e-300))
        batch = max(_NUMBERS_AT_ONCE // len(self.dishes), 1)
        for part in (slice(first, first + batch) for first in range(0, len(times), batch)):
            lots = None if sizes is None else sizes[part]
            yield log_weights + log_trade_density(self.theta, times[part], lots)

    def log_density(
        self, node: int, times: Float[np.ndarray, " trades"], sizes: Sizes
    ) -> Float[np.ndarray, " trades"]:
        """Return the log density of each trade under one node's mixture."""
        parts = [np.empty(0)]
        for terms in self.log_terms(node, times, sizes):
            top = terms.max(1, keepdims=True)
            parts.append(top[:, 0] + np.log(np.exp(np.maximum(terms - top, -700)).sum(1)))
        return np.concatenate(parts)


def mixture_of(
    rng: np.random.Generator,
    measures: Measures,
    draw: tuple[int, int],
    nodes: Sequence[int],
    unseen: int,
) -> Mixture:
    """Return the nodes' measures in one draw as finite mixtures.

    The rest of each stick is shared equally among `unseen` new dishes from the base measure H.
    """
    draws, known = measures.draws, measures.draws.n_dishes[draw]
    dishes = [draws.dishes[draw][:, :known].T, measures.new_dishes(rng, unseen, draws.rates[draw])]
    rests = np.repeat(draws.rests[draw][list(nodes), None] / max(unseen, 1), unseen, 1)
    weights = np.hstack([draws.weights[draw][list(nodes), :known], rests])
    total = np.maximum(weights.sum(1, keepdims=True), 1e-300)
    return Mixture(np.maximum(np.vstack(dishes), 1e-300), weights / total)
