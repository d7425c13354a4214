"""Where the lots of block trades lie in time, for a fitted day and for a new one.

Each block is a narrow beta density at its own time. A new day will not repeat a past day's block to
the minute, so for a new day the density is broad, unless the stock's other days have blocks at that
time too, as at the open or the close.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from jhpp._poisson.coarsening.coarsening import Coarsening
from jhpp._poisson.posterior.base_average import Basis

_SHARPNESS = np.array([60.0, 240.0, 960.0, 3840.0])
"""The values of α + β − 2 that a block's density may have. Each halves the width of the last."""

_HANDICAP, _DEVIATIONS = 0.6, 1.5
"""A block takes the width in which the other days' blocks are densest. Their count is first lowered
by this many of its standard deviations, and multiplied by the handicap for each halving."""

_PARTS = np.linspace(0, 1, 9)


@dataclass(frozen=True)
class BlockTimes:
    """The densities of a fit's blocks. `stock` has the number of each day's stock."""

    coarsening: Coarsening
    stock: Int[np.ndarray, " days"]

    def lots(
        self, basis: Basis, x: Float[np.ndarray, " x"], days: Sequence[int], for_new_day: bool
    ) -> Float[np.ndarray, "days x"]:
        """Return each of these days' block lots that are done by each time, or their density."""
        blocks, found = self.coarsening.blocks, np.zeros((len(self.stock), len(x)))
        own = np.flatnonzero(np.isin(blocks.day, days))
        sharpness = self.sharpness[own] if for_new_day else _SHARPNESS[-1]
        values = basis(*_shapes(blocks.time[own], sharpness), x)
        np.add.at(found, blocks.day[own], blocks.lots[own, None] * values)
        return found[list(days)]

    def draw(
        self, rng: np.random.Generator, like: int
    ) -> tuple[Float[np.ndarray, " blocks"], Float[np.ndarray, " blocks"]]:
        """Return the times and lots of a new day's blocks, which are as large as the day `like`'s.

        A block that recurs stays near its time. The others move round the day together, so that
        those which came in a cluster still do.
        """
        blocks = self.coarsening.blocks
        own = blocks.of_day(like)
        times, sharpness = blocks.time[own], self.sharpness[own]
        usual = self._loose_done[self.stock[like]]
        moved = np.interp((np.interp(times, _PARTS, usual) + rng.random()) % 1, usual, _PARTS)
        near = rng.beta(*_shapes(times, sharpness))
        return np.where(sharpness == _SHARPNESS[0], moved, near), blocks.lots[own]

    @cached_property
    def sharpness(self) -> Float[np.ndarray, " blocks"]:
        """The sharpness of each block's density in a new day."""
        blocks = self.coarsening.blocks
        angle = np.arcsin(np.sqrt(blocks.time))  # A density's width in this is the same all day.
        reach = 1 / np.sqrt(_SHARPNESS[:, None])
        of_stock, of_day = (
            _counts_within(angle + 4.0 * group, reach)
            for group in (self.stock[blocks.day], blocks.day)
        )
        others = of_stock - of_day
        density = (others - _DEVIATIONS * np.sqrt(others)).clip(min=0) / reach
        return _SHARPNESS[(density * _HANDICAP ** np.arange(len(reach))[:, None]).argmax(0)]

    @cached_property
    def _loose_done(self) -> Float[np.ndarray, "stocks edges"]:
        """The share of each stock's blocks that do not recur that has come by each of `_PARTS`."""
        blocks, is_loose = self.coarsening.blocks, self.sharpness == _SHARPNESS[0]
        counts = np.ones((self.stock.max() + 1, len(_PARTS) - 1))
        part = np.searchsorted(_PARTS[1:-1], blocks.time[is_loose])
        np.add.at(counts, (self.stock[blocks.day[is_loose]], part), 1)
        return np.insert(counts.cumsum(1) / counts.sum(1, keepdims=True), 0, 0, 1)


def _shapes(
    times: Float[np.ndarray, " blocks"], sharpness: np.ndarray | float
) -> tuple[Float[np.ndarray, " blocks"], Float[np.ndarray, " blocks"]]:
    """Return the α and β of beta densities that peak at these times."""
    return 1 + sharpness * times, 1 + sharpness * (1 - times)


def _counts_within(
    places: Float[np.ndarray, " blocks"], reach: Float[np.ndarray, "widths 1"]
) -> Int[np.ndarray, "widths blocks"]:
    """Return how many of the places are within each reach of each one."""
    low, high = (np.searchsorted(np.sort(places), places + sign * reach) for sign in (-1, 1))
    return high - low
