"""This module finds the paper's MAP draw, and samples a dish's parameters given the rest of it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jhpp._data.events import Events
from jhpp._poisson.model.densities import TIME_EPS
from jhpp._poisson.model.log_density import log_base_density, log_size_pmf
from jhpp._poisson.model.theta import SIZES, TIMES, Theta, share_above_floor, with_floor
from jhpp._poisson.posterior.draws import Measures
from jhpp._poisson.posterior.mixture import Mixture, mixture_of

Pairs = Float[np.ndarray, "draws 2"]

_WALKERS, _DRAWS_EACH = 250, 40
_ROUNDS, _STEPS_A_ROUND, _STEPS_A_DRAW = 8, 15, 3


class MapDraw:
    """This is the draw of highest log likelihood plus log prior density of its occupied dishes.

    Attributes:
        draw: The draw's chain, and its index among the draws that have every day's weights.
        mixture: The draw's dishes, with every node's weights. A dish's number is its index here,
            and the dishes are in order of the root's weights, heaviest first.
    """

    def __init__(self, measures: Measures, events: Events, seed: int) -> None:
        self._measures, self._events, self._seed = measures, events, seed
        draws, tree = measures.draws, measures.tree
        score = draws.log_likelihood.sum(-1)
        for chain, (dishes, rates) in enumerate(zip(draws.dishes, draws.rates, strict=True)):
            theta = Theta(*np.maximum(dishes, 1e-300).swapaxes(0, 1))
            logs = log_base_density(theta, measures.prior, Theta(*rates.T[..., None]))
            live = np.arange(dishes.shape[-1]) < draws.n_dishes[chain, :, None]
            score[chain] += logs.sum(-1, where=live)
        self.draw: tuple[int, int] = divmod(int(score.argmax()), score.shape[1])
        self._rng = np.random.default_rng(seed)
        dishes, weights = mixture_of(self._rng, measures, self.draw, range(sum(tree.widths)), 0)
        order = np.argsort(-weights[0], kind="stable")
        self.mixture = Mixture(dishes[order], weights[:, order])

    def heaviest(self, node: int) -> Int[np.ndarray, " dishes"]:
        """Return the dishes' numbers in order of this node's weights, heaviest first."""
        return np.argsort(-self.mixture.weights[node], kind="stable")

    def tau_scale(self, node: int) -> float:
        """Return the factor on each dish's τ that gives sizes in the real lots of a node's stock.

        The factor is 1 unless the events are batches. For batches, it gives the stock its real mean
        size, blocks included.
        """
        tree, coarsening = self._measures.tree, self._measures.coarsening
        if not (coarsening.is_batched and self._measures.has_sizes and len(self.mixture.dishes)):
            return 1.0
        group = node if node < tree.first_day or not node else tree.parent_nodes[node - 1]
        trades, lots = (tree.sums(x) for x in (coarsening.trades, coarsening.lots))
        group = group if trades[group] else 0
        in_units = self.mixture.weights[group] @ (self.mixture.theta.mean_size - 1)
        return float((lots[group] / trades[group] - 1) / max(in_units, 1e-300))

    @cached_property
    def assignments(self) -> Int[np.ndarray, " trades"]:
        """Draw each event's dish given the MAP draw, because a fit's draws keep no assignments."""
        events, assignments = self._events, [np.empty(0, int)]
        for day, trades in enumerate(zip(events.times, events.sizes, strict=True)):
            for terms in self.mixture.log_terms(self._measures.tree.first_day + day, *trades):
                sums = np.exp(np.maximum(terms - terms.max(1, keepdims=True), -700)).cumsum(1)
                assignments.append((sums < self._rng.random((len(sums), 1)) * sums[:, -1:]).sum(1))
        return np.concatenate(assignments)

    def times_parameters(self, dish: int) -> Pairs:
        """Draw a dish's α and β from their posterior, given the trades assigned to it."""
        t = np.concatenate(self._events.times)[self.assignments == dish].clip(
            TIME_EPS, 1 - TIME_EPS
        )
        sums = np.array([np.log(t).sum(), np.log1p(-t).sum()])
        return self._sample(dish, TIMES, lambda x: x @ sums - len(t) * special.betaln(*x.T))

    def sizes_parameters(self, dish: int) -> Pairs:
        """Draw a dish's r and τ from their posterior, given the trades assigned to it."""
        sizes = np.concatenate(self._events.sizes)[self.assignments == dish]  # type: ignore[arg-type]
        values, counts = np.unique(sizes, return_counts=True)
        return self._sample(
            dish, SIZES, lambda x: counts @ log_size_pmf(Theta(None, None, *x.T), values)
        )

    def _sample(
        self, dish: int, pair: slice, log_likelihood: Callable[[Pairs], np.ndarray]
    ) -> Pairs:
        shapes, rates = (
            self._measures.base_shapes[pair],
            self._measures.draws.rates[self.draw][pair],
        )

        floor = self._measures.prior.min_sharpness if pair == TIMES else 0.0

        def floored(gammas: Pairs) -> Pairs:
            return np.column_stack(with_floor(gammas[:, 0], gammas[:, 1], floor))

        def log_density(logs: Pairs) -> Float[np.ndarray, " draws"]:
            gammas = np.exp(logs.clip(-690, 90))
            return log_likelihood(floored(gammas)) + logs @ shapes - gammas @ rates

        rng = np.random.default_rng([self._seed, dish, pair.start])
        start = self.mixture.dishes[dish, pair]
        start = start * share_above_floor(start[0], start[1], floor)
        return floored(np.exp(metropolis(rng, log_density, np.log(start))))


def metropolis(
    rng: np.random.Generator,
    log_density: Callable[[Pairs], Float[np.ndarray, " draws"]],
    start: Float[np.ndarray, "2"],
) -> Pairs:
    """Return 10,000 draws from many parallel random-walk Metropolis chains.

    During warm-up the proposal's covariance follows the chains' spread, and it is then fixed.
    """
    position = np.tile(start, (_WALKERS, 1))
    step: np.ndarray = np.eye(2)
    height, kept = log_density(position), []

    def walk(steps: int, stretch: Callable[[], np.ndarray | float]) -> None:
        for _ in range(steps):
            proposal = position + stretch() * rng.normal(size=position.shape) @ step
            proposed = log_density(proposal)
            accepted = -rng.exponential(size=_WALKERS) < proposed - height
            position[accepted], height[accepted] = proposal[accepted], proposed[accepted]

    walk(2 * _STEPS_A_ROUND, lambda: 10 ** rng.uniform(-4, 0, (_WALKERS, 1)))
    for _ in range(_ROUNDS):
        step = np.linalg.cholesky(np.cov(position.T) + 1e-14 * np.eye(2)).T
        walk(_STEPS_A_ROUND, lambda: 1.7)
    for _ in range(_DRAWS_EACH):
        walk(_STEPS_A_DRAW, lambda: 1.7)
        kept.append(position.copy())
    return np.concatenate(kept)
