"""How a fit's trades became the sampler's events, with all that is needed to get back to them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.events import Events, observations, rearranged
from jhpp._data.local_data import LocalData
from jhpp._data.tree import days_by_group
from jhpp._poisson.coarsening.batches import SampledDay, batch_counts, batched, without_blocks
from jhpp._poisson.coarsening.dispersion import (
    Dispersion,
    measure_sizes,
    stock_numbers,
    stock_sums,
)
from jhpp._utils.errors import InputError
from jhpp._utils.validation import is_integer

AUTO = "auto"

_MAX_K = 10**9

_BURSTS_A_BATCH = 1.5
"""A batch holds at least this many times its stock's dispersion, so that no burst buys a dish."""

_BATCHES, _BATCHES_A_DAY = 3600, (160, 400)
"""A stock has about this many batches at most, unless its mean day would then leave this range."""

_MAX_DRIFT = 3.0
"""An update keeps a stock's k, unless its days now call for one that differs by this factor."""

_ENOUGH_DAYS = 10
_MIN_TRADES_TO_AVERAGE = 200
"""Fewer trades than this sit at about a table each, so the root weighs their dishes fairly."""


class Blocks(NamedTuple):
    """The lots that the sampler did not see, in order of day: each block's day, time and lots."""

    day: Int[np.ndarray, " blocks"]
    time: Float[np.ndarray, " blocks"]
    lots: Float[np.ndarray, " blocks"]

    def of_day(self, day: int) -> slice:
        """Return where one day's blocks lie in these arrays."""
        return slice(*np.searchsorted(self.day, [day, day + 1]).tolist())


_NO_BLOCKS = Blocks(np.empty(0, int), np.empty(0), np.empty(0))


@dataclass(frozen=True, eq=False)
class Coarsening:
    """Each array has an entry for every day, whichever process holds that day's trades.

    Attributes:
        trades, lots: The day's real totals. For bars, both count pseudo-events.
        k: How many consecutive trades make one event.
        dispersion: How much the stock's five-minute counts scatter about a smooth curve.
        size_dispersion, size_covariance: How much its mean sizes do, as `measure_sizes` gives them.
        blocks: The lots that were set aside.
        is_batched: Whether the events are batches, whose sizes are relative to their day's.
            Otherwise each event is one trade, with its own lots up to the cap on blocks.
        averages_days: Whether a new day's volume curve is a mean of the fitted days', as its trade
            curve then is too if the events are batches. Otherwise it comes from the group's own
            weights, as in the paper.
    """

    trades: Int[np.ndarray, " days"]
    lots: Float[np.ndarray, " days"]
    k: Int[np.ndarray, " days"]
    dispersion: Float[np.ndarray, " days"]
    size_dispersion: Float[np.ndarray, " days"]
    size_covariance: Float[np.ndarray, " days"]
    blocks: Blocks
    is_batched: bool
    averages_days: bool

    @classmethod
    def none(cls, trades: Int[np.ndarray, " days"]) -> Coarsening:
        """Return the record of a fit that takes each trade as it is. Nothing reads its `lots`."""
        ones = np.ones(len(trades))
        return cls(
            trades, trades * ones, ones.astype(int), ones, ones, 0 * ones, _NO_BLOCKS, False, False
        )

    @classmethod
    def of(cls, data: LocalData, dispersion: Dispersion, k: Int[np.ndarray, " days"]) -> Coarsening:
        """Coarsen each process's own days by these k, and share what the others need of them."""
        events, world = data.events, data.world
        is_batched = bool((k > 1).any()) or observations(events).is_binned
        days = {day: _sampled(events, day, int(k[day]), is_batched) for day in data.own}
        found = [(np.full(len(x.block_lots), day), *x[2:]) for day, x in days.items()]
        columns = (
            np.concatenate(world.gather(np.concatenate(x))) for x in zip(*found, strict=True)
        )
        lots, of_sizes = data.counts.astype(float), (np.ones(len(k)), np.zeros(len(k)))
        if events.has_sizes:
            lots = world.sum(observations(events).totals("volume"))
        if events.has_sizes and is_batched:
            of_sizes = measure_sizes(data, {day: x[2:] for day, x in days.items()})
        averages_days = is_batched or (events.has_sizes and data.trades >= _MIN_TRADES_TO_AVERAGE)
        blocks = Blocks._make(columns)
        scatter = dispersion.of_counts, *of_sizes
        return cls(data.counts, lots, k, *scatter, blocks, is_batched, averages_days)

    @property
    def counts(self) -> Int[np.ndarray, " days"]:
        """Each day's number of events, as the sampler sees them."""
        return batch_counts(self.trades, self.k)

    @property
    def trades_an_event(self) -> Float[np.ndarray, " days"]:
        """Each day's trades over its events, or 1 if it is empty."""
        return np.maximum(self.trades, 1) / np.maximum(self.counts, 1)

    @property
    def block_lots(self) -> Float[np.ndarray, " days"]:
        """Each day's lots in blocks."""
        return np.bincount(self.blocks.day, self.blocks.lots, len(self.k)).astype(float)

    @property
    def extra_lots(self) -> Float[np.ndarray, " days"]:
        """Each day's lots past the first of each trade, without those in blocks."""
        return np.maximum(self.lots - self.trades - self.block_lots, 0)

    @property
    def changes_events(self) -> bool:
        """Whether the sampler's events differ from the user's."""
        return self.is_batched or len(self.blocks.day) > 0

    def totals_for_new_days(
        self, totals: Float[np.ndarray, "*draws days"], past_days: int
    ) -> Float[np.ndarray, "*draws days"]:
        """Return the trades that a new day expects if it is like each fitted day, given their Λ.

        The prior of Λ adds half an event to each day, which would inflate a quiet stock. So once a
        stock has enough `past_days`, each one's own count takes the place of its Λ.
        """
        if past_days < _ENOUGH_DAYS:
            return totals * self.trades_an_event
        return np.broadcast_to(self.trades.astype(float), totals.shape)

    def without_fitted_days(self) -> Coarsening:
        """Return the record for draws from the prior, which know nothing of when blocks came."""
        return replace(self, blocks=_NO_BLOCKS, averages_days=False)

    def sampled_events(self, events: Events) -> Events:
        """Return the events that the sampler takes in place of these."""
        if not self.changes_events:
            return events
        days = [_sampled(events, day, k, self.is_batched) for day, k in enumerate(self.k.tolist())]
        times, sizes, *_ = zip(*days, strict=True)
        return rearranged(events, times=times, sizes=sizes)


def checked_coarsen(coarsen: Any) -> str | int:
    """Return the user's argument `coarsen`, or raise an `InputError`."""
    if is_integer(coarsen) and 1 <= coarsen <= _MAX_K:
        return int(coarsen)
    if isinstance(coarsen, str) and coarsen == AUTO:
        return coarsen
    raise InputError(
        f'coarsen must be "auto" or a whole number from 1 to {_MAX_K:,}, not {coarsen!r}. It is '
        "how many consecutive trades make one event, so 1 fits every trade."
    )


def choose_k(
    data: LocalData, dispersion: Dispersion, kept: Mapping[tuple[str, ...], int]
) -> Int[np.ndarray, " days"]:
    """Return each day's k, which is its stock's. It is 1 for a stock that may be a Poisson process.

    `kept` has the stocks' k in the fit that is being updated, if there is one.
    """
    stock = stock_numbers(data)
    days = np.maximum(stock_sums(data.counts > 0, stock), 1)
    a_day = stock_sums(data.counts, stock) / days
    for_speed = a_day / np.clip(_BATCHES / days, *_BATCHES_A_DAY)
    k = np.rint(np.maximum(_BURSTS_A_BATCH * dispersion.of_counts, for_speed)).astype(int)
    if observations(data.events).is_binned:
        k = np.maximum(k, 1)
    else:
        k = np.where(dispersion.is_bursty, np.maximum(k, 2), 1)
    for path, own in days_by_group(data.events.groups).items():
        before, now = kept.get(path, 1), k[own[0]]
        if before > 1 and (now == 1 or 1 / _MAX_DRIFT <= now / before <= _MAX_DRIFT):
            k[own] = before
    return k


def _sampled(events: Events, day: int, k: int, is_batched: bool) -> SampledDay:
    times, sizes, date = events.times[day], events.sizes[day], events.dates[day]
    if not is_batched:
        return without_blocks(times, sizes)
    return batched(times, sizes, k, day if date is None else date.toordinal())
