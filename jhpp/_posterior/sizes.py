"""This module supplies single trades' sizes, for a model that gives only their total lots.

When a trade is simulated or scored, its size follows the histogram of its stock's fitted trades.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.events import Events


class SizeHistogram(NamedTuple):
    """This holds the distinct sizes in order, and how many trades had each."""

    sizes: Int[np.ndarray, " distinct"]
    counts: Int[np.ndarray, " distinct"]

    @classmethod
    def of(cls, events: Events, days: Sequence[int]) -> "SizeHistogram":
        """Count these days' sizes, or all days' sizes if this process has no trades on these."""
        days = [day for day in days if len(events.times[day])] or range(len(events))
        pooled = np.concatenate([np.ones(1, int), *(np.asarray(events.sizes[x]) for x in days)])
        return cls(*np.unique(pooled, return_counts=True))

    def log_probability(self, sizes: Int[np.ndarray, " trades"]) -> Float[np.ndarray, " trades"]:
        """Return the log probability of each size, with Witten-Bell smoothing.

        The histogram is smoothed toward the heavy-tailed distribution 1 / (size (size + 1)).
        """
        at = np.searchsorted(self.sizes, sizes).clip(max=len(self.sizes) - 1)
        seen, distinct = np.where(self.sizes[at] == sizes, self.counts[at], 0), len(self.sizes)
        return np.log((seen + distinct / sizes / (sizes + 1.0)) / (self.counts.sum() + distinct))

    def in_classes(self, least: Float[np.ndarray, " classes"]) -> Float[np.ndarray, " classes"]:
        """Return the share of the trades in each class of sizes, given the least size of each."""
        counts = np.bincount(
            np.searchsorted(least[1:], self.sizes, "right"), self.counts, len(least)
        )
        return counts / counts.sum()

    def share_out(
        self,
        rng: np.random.Generator,
        trades: Int[np.ndarray, " cells"],
        extra: Float[np.ndarray, " cells"],
    ) -> Int[np.ndarray, " trades"]:
        """Draw each trade's size, cell after cell, so that the sizes add up to each cell's lots.

        Sizes are drawn from the histogram, and their lots past the first are then scaled to sum to
        the cell's `extra`.
        """
        cell = np.repeat(np.arange(len(trades)), trades)
        weights = rng.choice(self.sizes - 1.0, len(cell), p=self.counts / self.counts.sum())
        first = trades.cumsum() - trades
        is_bare = (trades > 0) & (np.bincount(cell, weights, len(trades)) == 0)
        weights[(first + (rng.random(len(trades)) * trades).astype(int))[is_bare]] = 1
        running = np.append(0, weights.cumsum())
        share = (running[1:] - running[first[cell]]) / np.bincount(cell, weights, len(trades))[cell]
        done = (extra.cumsum() - extra)[cell] + np.round(share * extra[cell])
        return 1 + np.diff(done, prepend=0).astype(np.int64)
