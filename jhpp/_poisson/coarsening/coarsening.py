"""This module chooses the batch lengths, and records how trades became the sampler's events."""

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
"""A batch's number of trades is at least this many times its stock's dispersion, so that a single
burst of trades does not get a dish of its own."""

_BATCHES, _BATCHES_A_DAY = 3600, (160, 400)
"""For speed, k is raised until a stock has at most about 3,600 batches. That limit is adjusted so
that it allows the stock's mean day between 160 and 400 batches."""

_MAX_DRIFT = 3.0
"""An update keeps a stock's k, unless the k that its days call for differs by over this factor."""

_ENOUGH_DAYS = 10
_MIN_TRADES_TO_AVERAGE = 200
"""With fewer trades than this, nearly every trade has its own table. The root's weights are then
fair to every dish, so a new day's curve need not be a mean of the fitted days' curves."""


class Blocks(NamedTuple):
    """This holds the day, time and lots of each block that the sampler did not see, by day."""

    day: Int[np.ndarray, " blocks"]
    time: Float[np.ndarray, " blocks"]
    lots: Float[np.ndarray, " blocks"]

    def of_day(self, day: int) -> slice:
        """Return where one day's blocks lie in these arrays."""
        return slice(*np.searchsorted(self.day, [day, day + 1]).tolist())


_NO_BLOCKS = Blocks(np.empty(0, int), np.empty(0), np.empty(0))


@dataclass(frozen=True, eq=False)
class Coarsening:
    """This records how trades became events, so that results can be given in trades and lots.

    Each array has an entry for every day, whichever process holds that day's trades.

    Attributes:
        trades, lots: The day's real totals. For bars, both count pseudo-events.
        k: How many consecutive trades make one event.
        dispersion: How much the stock's five-minute counts scatter about a smooth curve.
        size_dispersion, size_covariance: How much the stock's mean sizes vary between cells, as
            `measure_sizes` gives them.
        blocks: The lots of very large trades or batches, which were set aside.
        is_batched: Whether the events are batches, whose sizes are relative to their day's.
            Otherwise each event is one trade, with its own lots up to the cap on blocks.
        averages_days: Whether a new day's volume curve is a mean of the fitted days' curves. For
            batches, the trade curve is then such a mean too. Otherwise the curves come from the
            group's own weights, as in the paper.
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
        """Return the record of a fit that takes each trade as it is. `lots` is a placeholder."""
        ones = np.ones(len(trades))
        return cls(
            trades, trades * ones, ones.astype(int), ones, ones, 0 * ones, _NO_BLOCKS, False, False
        )

    @classmethod
    def of(cls, data: LocalData, dispersion: Dispersion, k: Int[np.ndarray, " days"]) -> Coarsening:
        """Coarsen this process's days by these k, and share the totals and blocks with the rest."""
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
        """Return each day's number of events, as the sampler sees them."""
        return batch_counts(self.trades, self.k)

    @property
    def trades_an_event(self) -> Float[np.ndarray, " days"]:
        """Return each day's mean number of trades per event, or 1 for an empty day."""
        return np.maximum(self.trades, 1) / np.maximum(self.counts, 1)

    @property
    def block_lots(self) -> Float[np.ndarray, " days"]:
        """Return the total lots in each day's blocks."""
        return np.bincount(self.blocks.day, self.blocks.lots, len(self.k)).astype(float)

    @property
    def extra_lots(self) -> Float[np.ndarray, " days"]:
        """Return each day's total of lots past the first of each trade, excluding blocks."""
        return np.maximum(self.lots - self.trades - self.block_lots, 0)

    @property
    def changes_events(self) -> bool:
        """Return whether the sampler's events differ from the user's."""
        return self.is_batched or len(self.blocks.day) > 0

    def totals_for_new_days(
        self, totals: Float[np.ndarray, "*draws days"], past_days: int
    ) -> Float[np.ndarray, "*draws days"]:
        """Return the expected number of trades of a new day that is like each fitted day.

        `totals` holds the fitted days' draws of Λ. The prior of Λ adds half an event to each day,
        which would inflate a quiet stock. Once a stock has enough `past_days`, each day's observed
        number of trades is therefore used in place of its Λ.
        """
        if past_days < _ENOUGH_DAYS:
            return totals * self.trades_an_event
        return np.broadcast_to(self.trades.astype(float), totals.shape)

    def without_fitted_days(self) -> Coarsening:
        """Return the record for draws from the prior, with no blocks and no averaging of days."""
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
    """Return each day's batch length k, which all the days of a stock share.

    A stock whose trades could be a Poisson process gets 1. `kept` holds each stock's k in the fit
    that is being updated, if there is one.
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
