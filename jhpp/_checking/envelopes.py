"""The fitted days drawn again from the posterior, with their own numbers of trades.

Only counts by dish and cell are drawn, so the cost does not grow with the trades.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jhpp._inference.run_state import Result
from jhpp._poisson.posterior.beta_functions import beta_distributions
from jhpp._poisson.posterior.mixture import Mixture, mixture_of, spread_draws

REPLICATES = 199
CELLS = np.linspace(0, 1, 79)
"""Five minutes each, in New York."""

SIZE_CLASSES = np.unique(
    [*range(1, 12), *(15, 20, 30, 50), *np.outer([1, 2, 5], 10.0 ** np.arange(2, 6)).flat]
)
"""The least size in each."""

_UNSEEN = 4


class Envelope(NamedTuple):
    """What was seen in each day and cell; and for each draw, its expectation and a replicate."""

    observed: Float[np.ndarray, "days cells"]
    expected: Float[np.ndarray, "draws days cells"]
    replicated: Float[np.ndarray, "draws days cells"]

    def scatter(self) -> tuple[float, float]:
        """Pearson's χ², as a ratio to the replicates', and its predictive p-value."""
        seen, again = (
            ((x - self.expected) ** 2 / (self.expected + 0.5)).sum((1, 2))
            for x in (self.observed, self.replicated)
        )
        return _compared(seen, again)

    def gap(self) -> tuple[float, float]:
        """The same for the days' mean largest gap from the expected cumulative share."""
        expected = cumulative(self.expected)
        seen, again = (
            np.abs(cumulative(x) - expected).max(-1).mean(-1)
            for x in (self.observed, self.replicated)
        )
        return _compared(seen, again)

    def pooled(self) -> "Envelope":
        return Envelope(*(part.sum(-2, keepdims=True) for part in self))


def cumulative(amounts: Float[np.ndarray, "*rest cells"]) -> Float[np.ndarray, "*rest cells"]:
    done = amounts.cumsum(-1)
    return done / np.maximum(done[..., -1:], 1e-300)


def envelopes(rng: np.random.Generator, result: Result, days: Sequence[int]) -> dict[str, Envelope]:
    """Of `"trades"`; and with sizes, of `"volume"` and `"sizes"` too."""
    result, events = result.in_detail, result.events
    nodes, counts = [result.tree.first_day + day for day in days], result.counts[list(days)]
    drawn = [
        _replicate(rng, mixture_of(rng, result, draw, nodes, _UNSEEN), counts)
        for draw in spread_draws(result, REPLICATES)
    ]
    observed = {"trades": [np.histogram(events.times[day], CELLS)[0] for day in days]}
    if events.has_sizes:
        trades = [(events.times[day], np.asarray(events.sizes[day], float)) for day in days]
        observed["volume"] = [np.histogram(t, CELLS, weights=q)[0] for t, q in trades]
        observed["sizes"] = [np.histogram(q, [*SIZE_CLASSES, np.inf])[0] for _, q in trades]
    return {
        name: Envelope(np.array(seen, float), *np.swapaxes([one[name] for one in drawn], 0, 1))
        for name, seen in observed.items()
    }


def _replicate(
    rng: np.random.Generator, mixture: Mixture, counts: np.ndarray
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each kind, the expectation and a replicate."""
    expected, by_dish = counts[:, None] * mixture.weights, rng.multinomial(counts, mixture.weights)
    in_cell = _chances(np.diff(beta_distributions(*mixture.dishes[:, :2].T, CELLS)))  # type: ignore[call-arg]
    trades = rng.multinomial(by_dish, in_cell)
    found = {"trades": (expected @ in_cell, trades.sum(1))}
    if mixture.dishes.shape[1] > 2:
        r, tau = mixture.dishes[:, 2:, None].swapaxes(0, 1)
        extra = rng.poisson(rng.gamma(trades * r, tau).sum(1).clip(max=2**60))
        found["volume"] = (expected * mixture.mean_sizes) @ in_cell, trades.sum(1) + extra
        at_least = special.betainc(SIZE_CLASSES[1:] - 1, r, tau / (1 + tau))
        in_class = _chances(-np.diff(at_least, prepend=1, append=0))
        found["sizes"] = expected @ in_class, rng.multinomial(by_dish, in_class).sum(1)
    return found


def _chances(masses: Float[np.ndarray, "dishes cells"]) -> Float[np.ndarray, "dishes cells"]:
    masses = np.nan_to_num(masses).clip(min=1e-300)
    return masses / masses.sum(1, keepdims=True)


def _compared(seen: np.ndarray, again: np.ndarray) -> tuple[float, float]:
    ratio = np.median(seen) / max(np.median(again), 1e-300)
    return float(ratio), float((1 + np.sum(again >= seen)) / (1 + len(seen)))
