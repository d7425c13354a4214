"""This module turns one day's trades into the sampler's events, and sets block trades aside.

Nothing here is random, and a day's events depend only on that day and on the batch length k. Every
seed, process and later update therefore sees the same events. A saved fit rebuilds its events from
its trades, so a change to these rules needs a new format version.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

Sizes = Int[np.ndarray, " trades"] | None

_BATCH_CAP = 3.0
"""A batch's mean size is capped at this many times the mean of the day's capped batch means."""

_TRADE_CAP, _SHARE_OF_DAY = 50.0, 0.01
"""A single trade is a block if it exceeds both 50 times the day's mean capped size and 1% of the
day's volume, which is estimated as the number of trades times their median size."""

_LARGEST_EXTRA = 7
"""A batch's size is from 1 to 8, so that the batches of all stocks share one kernel."""

_GOLDEN_RATIO = (5**0.5 - 1) / 2


class SampledDay(NamedTuple):
    """This holds one day's events for the sampler, and the block lots that it does not see.

    Attributes:
        times, sizes: Each event's time and size.
        block_times, block_lots: The time of each block, and its lots above the cap.
    """

    times: Float[np.ndarray, " events"]
    sizes: Int[np.ndarray, " events"] | None
    block_times: Float[np.ndarray, " blocks"] = np.empty(0)
    block_lots: Float[np.ndarray, " blocks"] = np.empty(0)


def batch_counts(
    trades: Int[np.ndarray, "*days"], k: Int[np.ndarray, "*days"]
) -> Int[np.ndarray, "*days"]:
    """Return how many batches a day has. A day with any trade has at least one."""
    return np.asarray(np.maximum((2 * trades + k) // (2 * k), trades > 0))


def batch_bounds(trades: int, k: int) -> Int[np.ndarray, " bounds"]:
    """Return the index of each batch's first trade, and then the number of trades.

    The batches share the trades evenly, so that no short batch is left at the close.
    """
    count = int(batch_counts(np.array(trades), np.array(min(k, trades + 1))))
    return np.arange(count + 1) * trades // max(count, 1)


def batched(times: Float[np.ndarray, " trades"], sizes: Sizes, k: int, number: int) -> SampledDay:
    """Make one event out of each batch of about k consecutive trades.

    A batch takes the time of one of its trades. The day's `number` decides which trade, so that
    over a stock's days the times are biased neither early nor late.

    A batch's size measures its trades against the day's other trades. It is 1 plus the batch's mean
    extra lots (those past the first of each trade), in units of the day's mean. The running total
    is rounded, so that rounding errors do not accumulate.
    """
    bounds = batch_bounds(len(times), k)
    first, lengths = bounds[:-1], np.diff(bounds)
    batch_times = times[first + ((0.5 + number * _GOLDEN_RATIO) % 1 * lengths).astype(int)]
    if sizes is None or not len(times):
        return SampledDay(batch_times, sizes)
    means = np.add.reduceat(sizes.astype(float), first) / lengths
    cap = _cap(means, _BATCH_CAP)
    extra = np.minimum(means, cap) - 1
    unit = max(extra.mean(), (cap - 1) / _LARGEST_EXTRA)
    rounded = np.diff(np.floor(extra.cumsum() / unit + 0.5), prepend=0).clip(max=_LARGEST_EXTRA)
    over = np.flatnonzero(means > cap)
    largest = [first[at] + sizes[first[at] : bounds[at + 1]].argmax() for at in over]
    block_lots = (means[over] - cap) * lengths[over]
    return SampledDay(batch_times, 1 + rounded.astype(np.int64), times[largest], block_lots)


def without_blocks(times: Float[np.ndarray, " trades"], sizes: Sizes) -> SampledDay:
    """Keep every trade as an event, and set aside any lots above the day's cap as blocks."""
    if sizes is None or not len(times):
        return SampledDay(times, sizes)
    lots = sizes.astype(float)
    cap = np.ceil(max(_cap(lots, _TRADE_CAP), _SHARE_OF_DAY * np.median(lots) * len(lots)))
    if not (is_block := lots > cap).any():
        return SampledDay(times, sizes)
    return SampledDay(times, np.minimum(sizes, int(cap)), times[is_block], lots[is_block] - cap)


def _cap(sizes: Float[np.ndarray, " events"], multiple: float) -> float:
    """Return the cap that equals `multiple` times the mean of the capped sizes.

    Making a block larger does not raise this cap.
    """
    cap, held = multiple * sizes.mean(), 0
    while (now := int(np.sum(sizes > cap))) > held:
        held, cap = now, multiple * sizes[sizes <= cap].sum() / (len(sizes) - multiple * now)
    return float(cap)
