"""This module places the lots of block trades in time, for a fitted day and for a new one.

In its own day, each block is a narrow beta density at its own time. A new day will not repeat a
past day's block to the minute, so for a new day the density is broad. It stays narrow only if the
stock's other days have blocks at that time too, as at the open or the close.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from jhpp._poisson.coarsening.coarsening import Coarsening
from jhpp._poisson.posterior.base_average import Basis

_SHARPNESS = np.array([60.0, 240.0, 960.0, 3840.0])
"""A block's density has one of these values of α + β − 2. Each halves the width of the last."""

_HANDICAP, _DEVIATIONS = 0.6, 1.5
"""A block takes the width within which the other days' blocks are densest. To favour broad widths,
their count is first lowered by `_DEVIATIONS` standard deviations, and is multiplied by `_HANDICAP`
for each halving of the width."""

_PARTS = np.linspace(0, 1, 9)


@dataclass(frozen=True)
class BlockTimes:
    """This gives the time densities of a fit's blocks. `stock` holds each day's stock index."""

    coarsening: Coarsening
    stock: Int[np.ndarray, " days"]

    def lots(
        self, basis: Basis, x: Float[np.ndarray, " x"], days: Sequence[int], for_new_day: bool
    ) -> Float[np.ndarray, "days x"]:
        """Return these days' cumulative block lots at each time, or their density, by `basis`."""
        blocks, found = self.coarsening.blocks, np.zeros((len(self.stock), len(x)))
        own = np.flatnonzero(np.isin(blocks.day, days))
        sharpness = self.sharpness[own] if for_new_day else _SHARPNESS[-1]
        values = basis(*_shapes(blocks.time[own], sharpness), x)
        np.add.at(found, blocks.day[own], blocks.lots[own, None] * values)
        return found[list(days)]

    def draw(
        self, rng: np.random.Generator, like: int
    ) -> tuple[Float[np.ndarray, " blocks"], Float[np.ndarray, " blocks"]]:
        """Draw the times of a new day's blocks, and return them with the lots of day `like`'s.

        A block that recurs on other days stays near its time. The others all take one random shift,
        which wraps round the day, so that blocks that came in a cluster stay together.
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
        """Return the sharpness, α + β − 2, of each block's density in a new day."""
        blocks = self.coarsening.blocks
        angle = np.arcsin(np.sqrt(blocks.time))  # Widths on this scale are the same all day.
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
        """Return the share of each stock's non-recurring blocks that come by each of `_PARTS`."""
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
    """Return, for each reach and each place, how many of the places lie within that reach."""
    low, high = (np.searchsorted(np.sort(places), places + sign * reach) for sign in (-1, 1))
    return high - low
