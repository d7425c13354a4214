"""A draw's measures as finite mixtures, and their densities at trades."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jhpp._inference.run_state import Result
from jhpp._poisson.model.densities import TIME_EPS
from jhpp._poisson.model.prior import base_measure
from jhpp._poisson.model.simulate import draw_dishes

Sizes = Int[np.ndarray, " trades"] | None

_NUMBERS_AT_ONCE = 2**20


class Mixture(NamedTuple):
    dishes: Float[np.ndarray, "dishes parameters"]
    weights: Float[np.ndarray, "nodes dishes"]

    @property
    def mean_sizes(self) -> Float[np.ndarray, " dishes"]:
        has_sizes = self.dishes.shape[1] > 2
        return 1 + self.dishes[:, 2:].prod(1) * has_sizes

    def log_terms(
        self, node: int, times: Float[np.ndarray, " trades"], sizes: Sizes
    ) -> Iterator[Float[np.ndarray, "_batch dishes"]]:
        """log of weight · density, for some of the trades at a time."""
        alpha, beta = self.dishes[:, :2].T
        constant = np.log(np.maximum(self.weights[node], 1e-300)) - special.betaln(alpha, beta)
        batch, times = max(_NUMBERS_AT_ONCE // len(alpha), 1), times.clip(TIME_EPS, 1 - TIME_EPS)
        for part in (slice(first, first + batch) for first in range(0, len(times), batch)):
            logs = np.column_stack([np.log(times[part]), np.log1p(-times[part])])
            terms = logs @ np.stack([alpha - 1, beta - 1]) + constant
            if sizes is not None:
                values, which = np.unique(sizes[part] - 1, return_inverse=True)
                terms += log_negbin(values[:, None], *self.dishes[:, 2:].T)[which]
            yield terms

    def log_density(
        self, node: int, times: Float[np.ndarray, " trades"], sizes: Sizes
    ) -> Float[np.ndarray, " trades"]:
        parts = [np.empty(0)]
        for terms in self.log_terms(node, times, sizes):
            top = terms.max(1, keepdims=True)
            parts.append(top[:, 0] + np.log(np.exp(np.maximum(terms - top, -700)).sum(1)))
        return np.concatenate(parts)


def log_negbin(x: np.ndarray, r: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """τ is the odds. The beta function keeps its digits when r is huge."""
    some = np.maximum(x, 1)
    ways = np.where(x > 0, -np.log(some) - special.betaln(r, some), 0)
    return ways + x * np.log(tau) - (r + x) * np.log1p(tau)


def mixture_of(
    rng: np.random.Generator,
    result: Result,
    draw: tuple[int, int],
    nodes: Sequence[int],
    unseen: int,
) -> Mixture:
    """The rest of each stick is spread over this many dishes from H."""
    draws, known = result.draws, result.draws.n_dishes[draw]
    shapes = [shape for shape, _ in base_measure(result.prior, result.events.has_sizes)]
    dishes = [draws.dishes[draw][:, :known].T, draw_dishes(rng, unseen, shapes, draws.rates[draw])]
    rests = np.repeat(draws.rests[draw][list(nodes), None] / max(unseen, 1), unseen, 1)
    weights = np.hstack([draws.weights[draw][list(nodes), :known], rests])
    total = np.maximum(weights.sum(1, keepdims=True), 1e-300)
    return Mixture(np.maximum(np.vstack(dishes), 1e-300), weights / total)


def spread_draws(result: Result, count: int) -> list[tuple[int, int]]:
    """Evenly through all the chains. A fit with fewer draws repeats some."""
    chains, kept = result.draws.n_dishes.shape
    return [divmod(int(at), kept) for at in (np.arange(count) + 0.5) * chains * kept / count]
