"""This module compares the fitted days with posterior predictive replicates of the same days."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._checking.coverage import REPLICATES
from jhpp._data.events import observations
from jhpp._posterior.posterior import EventPosterior

CELLS = np.linspace(0, 1, 79)
"""These are the edges of 78 cells, which last five minutes each in New York."""

SIZE_CLASSES = np.unique(
    [*range(1, 12), *(15, 20, 30, 50), *np.outer([1, 2, 5], 10.0 ** np.arange(2, 6)).flat]
)
"""These are the lower edges of the classes of trade size, in lots."""


class Envelope(NamedTuple):
    """This holds the observed amounts by cell, and each draw's expectation and replicate."""

    observed: Float[np.ndarray, "days cells"]
    expected: Float[np.ndarray, "draws days cells"]
    replicated: Float[np.ndarray, "draws days cells"]

    def scatter(self) -> tuple[float, float]:
        """Return the ratio of Pearson's χ² to the replicates', and its predictive p-value."""
        seen, again = (
            ((x - self.expected) ** 2 / (self.expected + 0.5)).sum((1, 2))
            for x in (self.observed, self.replicated)
        )
        return _compared(seen, again)

    def gap(self) -> tuple[float, float]:
        """Return the ratio to the replicates and the p-value for the cumulative curves.

        The statistic is a day's largest gap from its expected cumulative share, averaged over the
        days.
        """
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


def envelopes(
    rng: np.random.Generator, posterior: EventPosterior, days: Sequence[int]
) -> dict[str, Envelope]:
    """Return the envelope of `"trades"`, and of `"volume"` and `"sizes"` if the trades have sizes.

    Bars keep their own edges, and their volumes are scaled to the model's number of events.
    """
    events, seen = posterior.events, observations(posterior.events)
    edges = CELLS if (own := seen.own_edges(days[0])) is None else own
    drawn = posterior.replicate(rng, days, edges, SIZE_CLASSES, REPLICATES)
    amounts = [seen.amounts(day, "trades", edges) for day in days]
    observed = {
        "trades": [x * (posterior.counts[d] / x.sum()) for d, x in zip(days, amounts, strict=True)]
    }
    if events.has_sizes:
        trades = [(events.times[day], np.asarray(events.sizes[day], float)) for day in days]
        observed["volume"] = [np.histogram(t, CELLS, weights=q)[0] for t, q in trades]
        observed["sizes"] = [np.histogram(q, [*SIZE_CLASSES, np.inf])[0] for _, q in trades]
    return {name: Envelope(np.array(x, float), *drawn[name]) for name, x in observed.items()}


def _compared(seen: np.ndarray, again: np.ndarray) -> tuple[float, float]:
    ratio = np.median(seen) / max(np.median(again), 1e-300)
    return float(ratio), float((1 + np.sum(again >= seen)) / (1 + len(seen)))
