"""This module replaces bars with pseudo-events, because the paper's model needs event times.

Trades cluster in time, so a bar of a million shares carries far less information than a million
independent events would. Each of a stock's days becomes the same small number of events. That
number is chosen so that independent events would vary from day to day as much as the observed
shares of volume do. This is an approximation.
"""

import datetime
import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jhpp._data.bars import Bars
from jhpp._data.events import Events, rearranged
from jhpp._data.tree import days_by_group

DEFAULT_EVENTS = 100
"""A day gets this many pseudo-events if no stock has two days to compare."""


_MIN_EVENTS, _MAX_EVENTS = 20, 1000
_CELLS = 26
_STEPS_IN_A_BAR = 16
_BARS_AT_A_TIME = 20_000


def events_a_day(days: Sequence[Bars]) -> int | None:
    """Return the n of a multinomial whose shares vary as much as these days' shares of volume.

    The result is None if fewer than two days have volume. Under a multinomial, the square root of a
    cell's share has a variance near 1 / (4n).
    """
    traded = [day for day in days if day.volume.any()]
    if len(traded) < 2:
        return None
    cells = np.linspace(0, 1, min(_CELLS, min(len(day.volume) for day in traded)) + 1)
    done = [np.interp(cells, day.edges, np.append(0, day.volume.cumsum())) for day in traded]
    shares = np.diff(done).clip(min=0)
    scatter = np.sqrt(shares / shares.sum(1, keepdims=True)).var(0, ddof=1).sum()
    return int(np.clip((len(cells) - 2) / max(4 * scatter, 1e-9), _MIN_EVENTS, _MAX_EVENTS))


def with_pseudo_events(
    events: Events, fitted: Mapping[tuple[str, ...], int] | None = None
) -> Events:
    """Give pseudo-events to the days of bars that have none yet. Other days are unchanged.

    A stock's new days get as many pseudo-events as its old days, so that all have equal weight.
    If its old days are not among `events`, `fitted` gives their number of pseudo-events.
    """
    days = [at for at, bars in enumerate(events.bars) if bars and not len(events.times[at])]
    if not days:
        return events
    known = {x: len(day) for x, day in zip(events.groups, events.times, strict=True) if len(day)}
    known.update(fitted or {})
    seed = events.read_with.get("bars_seed", events.read_with.get("seed", 0))
    fields: Any = events.bars, events.groups, events.dates
    bars, groups, dates = ([field[at] for at in days] for field in fields)
    times = list(events.times)
    for at, own in zip(days, _pseudo_events(bars, groups, dates, seed, known), strict=True):
        own.flags.writeable = False
        times[at] = own if len(own) else times[at]
    return rearranged(events, times=tuple(times))


def _pseudo_events(
    bars: Sequence[Bars],
    groups: Sequence[tuple[str, ...]],
    dates: Sequence[datetime.date | None],
    seed: int,
    known: dict[tuple[str, ...], int],
) -> list[Float[np.ndarray, " _events"]]:
    """Return each day's pseudo-event times, which are evenly spaced in cumulative volume.

    A stock whose number of events a day is neither `known` nor measurable gets the median of the
    other stocks' numbers.
    """
    days_of = {group: [bars[day] for day in days] for group, days in days_by_group(groups).items()}
    counts = {group: events_a_day(days) for group, days in days_of.items()} | known
    median_count = int(np.median([n for n in counts.values() if n] or DEFAULT_EVENTS))
    alike = defaultdict(list)
    for index, day in enumerate(bars):
        if day.volume.any():
            alike[day.edges.tobytes()].append(index)
    times = [np.empty(0)] * len(bars)
    for indices in alike.values():
        step = _BARS_AT_A_TIME // len(bars[indices[0]].volume) + 1
        for chunk in (indices[at : at + step] for at in range(0, len(indices), step)):
            grid, curves = _smooth_curves([bars[index] for index in chunk])
            for index, done in zip(chunk, curves, strict=True):
                identity = ascii((seed, groups[index][-1:], str(dates[index] or index))).encode()
                offset = (int.from_bytes(hashlib.sha256(identity).digest()[:4]) + 0.5) / 2**32
                count = counts[groups[index]] or median_count
                times[index] = np.interp((np.arange(count) + offset) / count, done, grid)
    return times


def _smooth_curves(
    days: Sequence[Bars],
) -> tuple[Float[np.ndarray, " grid"], Float[np.ndarray, "days grid"]]:
    """Return a fine grid of times, and the share of each day's volume that is done by each time.

    The days must all have the same bar edges.
    """
    from scipy.interpolate import PchipInterpolator  # slow to import

    edges = days[0].edges
    steps = np.linspace(0, len(edges) - 1, _STEPS_IN_A_BAR * (len(edges) - 1) + 1)
    grid = np.interp(steps, np.arange(len(edges)), edges)
    done = [np.append(0, day.volume.cumsum()) / day.volume.sum() for day in days]
    return grid, np.maximum.accumulate(PchipInterpolator(edges, done, axis=1)(grid), axis=1)
