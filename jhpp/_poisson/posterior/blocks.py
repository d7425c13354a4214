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

_HANDICAP = 0.6
"""A narrower density is taken if the other days' blocks are denser in it by more than 1 / this."""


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

        A block that recurs stays near its time. Any other takes the place of a random such block.
        """
        blocks = self.coarsening.blocks
        own = np.arange(len(blocks.day))[blocks.of_day(like)]
        place, is_loose = own.copy(), self.sharpness[own] == _SHARPNESS[0]
        if is_loose.any():
            others, chances = self._loose[self.stock[like]]
            place[is_loose] = rng.choice(others, is_loose.sum(), p=chances)
        return rng.beta(*_shapes(blocks.time[place], self.sharpness[place])), blocks.lots[own]

    @cached_property
    def sharpness(self) -> Float[np.ndarray, " blocks"]:
        """The sharpness of each block's density in a new day."""
        blocks = self.coarsening.blocks
        angle = np.arcsin(np.sqrt(blocks.time))  # A density's width in this is the same all day.
        reach = 1 / np.sqrt(_SHARPNESS[:, None])
        of_stock, of_day = (
            _sums_within(angle + 4.0 * group, self._shares, reach)
            for group in (self.stock[blocks.day], blocks.day)
        )
        density = (of_stock - of_day - self._shares).clip(min=0) / reach
        return _SHARPNESS[(density * _HANDICAP ** np.arange(len(reach))[:, None]).argmax(0)]

    @cached_property
    def _shares(self) -> Float[np.ndarray, " blocks"]:
        blocks = self.coarsening.blocks
        return blocks.lots / self.coarsening.lots[blocks.day]

    @cached_property
    def _loose(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """For each stock, its blocks that do not recur, and each one's share of their volume."""
        loose = np.flatnonzero(self.sharpness == _SHARPNESS[0])
        stocks = self.stock[self.coarsening.blocks.day[loose]]
        own = {stock: loose[stocks == stock] for stock in np.unique(stocks)}
        return {stock: (x, self._shares[x] / self._shares[x].sum()) for stock, x in own.items()}


def _shapes(
    times: Float[np.ndarray, " blocks"], sharpness: np.ndarray | float
) -> tuple[Float[np.ndarray, " blocks"], Float[np.ndarray, " blocks"]]:
    """Return the α and β of beta densities that peak at these times."""
    return 1 + sharpness * times, 1 + sharpness * (1 - times)


def _sums_within(
    places: Float[np.ndarray, " blocks"],
    weights: Float[np.ndarray, " blocks"],
    reach: Float[np.ndarray, "widths 1"],
) -> Float[np.ndarray, "widths blocks"]:
    """Return the sum of the weights within each reach of each place."""
    order = np.argsort(places)
    running, ordered = np.append(0, weights[order].cumsum()), places[order]
    low, high = (np.searchsorted(ordered, places + sign * reach) for sign in (-1, 1))
    return running[high] - running[low]
