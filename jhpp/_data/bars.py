"""Bars hold a day's volume and price in each interval of time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._utils.errors import InputError


class Bars(NamedTuple):
    """These are one day's bars.

    Attributes:
        edges: The boundaries of the bars, from 0 at the open to 1 at the close.
        volume: The shares traded in each bar.
        price: Each bar's price, or NaN if it is unknown.
    """

    edges: Float[np.ndarray, " bars+1"]
    volume: Float[np.ndarray, " bars"]
    price: Float[np.ndarray, " bars"]

    def holds(self, edges: Float[np.ndarray, " edges"]) -> bool:
        """Return whether each of these edges is also a bar's edge, so that none splits a bar."""
        if self.edges.tobytes() == edges.tobytes():
            return True
        at = np.searchsorted(self.edges, edges - 1e-9).clip(max=len(self.edges) - 1)
        return bool(np.abs(self.edges[at] - edges).max() < 1e-9)

    def joined(self, edges: Float[np.ndarray, " edges"]) -> "Bars":
        """Merge the bars into wider ones with these edges. `holds(edges)` must be true."""
        if len(edges) == len(self.edges):
            return self._replace(edges=edges, price=np.where(self.volume > 0, self.price, np.nan))
        return summed(edges, _wider_bars(self.edges, edges), self.volume, self.price)


class StackedBars(NamedTuple):
    """This stacks the bars of several days with the same edges. `days` has the days' indices."""

    days: Int[np.ndarray, " days"]
    edges: Float[np.ndarray, " bars+1"]
    volume: Float[np.ndarray, "days bars"]
    price: Float[np.ndarray, "days bars"]

    @classmethod
    def of(cls, days: Sequence[int], bars: Sequence[Bars]) -> "StackedBars":
        _, volume, price = zip(*bars, strict=True)
        return cls(np.array(days), bars[0].edges, np.array(volume), np.array(price))

    def joined(self, edges: Float[np.ndarray, " edges"]) -> "StackedBars":
        """Merge every day's bars into wider ones, as `Bars.joined` does for one day."""
        if len(edges) == len(self.edges):
            return self._replace(edges=edges, price=np.where(self.volume > 0, self.price, np.nan))
        days, bins = len(self.days), len(edges) - 1
        which = bins * np.arange(days)[:, None] + _wider_bars(self.edges, edges)
        flat = (x.ravel() for x in (which, self.volume, self.price))
        _, volume, price = summed(np.empty(days * bins + 1), *flat)
        return StackedBars(self.days, edges, volume.reshape(days, bins), price.reshape(days, bins))


def _wider_bars(
    own: Float[np.ndarray, " bars+1"], wider: Float[np.ndarray, " edges"]
) -> Int[np.ndarray, " bars"]:
    return np.searchsorted(wider[1:-1] - 1e-9, own[:-1], "right")


def summed(
    edges: Float[np.ndarray, " bars+1"],
    which: Int[np.ndarray, " rows"],
    sizes: Float[np.ndarray, " rows"],
    prices: Float[np.ndarray, " rows"] | None,
) -> Bars:
    """Sum rows into bars, with volume-weighted prices. `which` has the index of each row's bar."""
    volume = np.bincount(which, sizes, len(edges) - 1).astype(float, copy=False)
    if prices is None or (is_unpriced := np.isnan(prices)).all():
        return Bars(edges, volume, np.full(len(volume), np.nan))
    weight, value = (
        np.bincount(which, np.where(is_unpriced, 0, x), len(volume))
        for x in (sizes, sizes * prices)
    )
    return Bars(edges, volume, value / np.where(weight > 0, weight, np.nan))


def as_bars(value: Any, label: str) -> Bars:
    """Check (edges, volume, price) and return a read-only copy. `label` names the day in errors."""
    bars = Bars(*(np.array(part, np.float64) for part in value))
    if not len(bars.edges) - 1 == len(bars.volume) == len(bars.price):
        raise InputError(f"{label}: its bars need one more edge than volumes and prices.")
    return read_only(bars)


def read_only(bars: Bars) -> Bars:
    for part in bars:
        part.flags.writeable = False
    return bars
