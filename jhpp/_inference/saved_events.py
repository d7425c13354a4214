"""This module writes and reads the events as a group of the saved file."""

import json
from collections.abc import Callable, Iterable
from functools import cache
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import xarray as xr

from jhpp._data.arrays import as_date, as_group, as_pairs
from jhpp._data.bars import Bars
from jhpp._data.events import Events, rearranged
from jhpp._data.session import Session

_DETAILS = ("groups", "untraded", "session", "timezone", "calendar", "lot", "kind")
"""These fields of `Events` are public, so they are saved under their own names."""
_PAIRS = {"auction": "auctions", "price": "prices", "outside": "outside"}
"""This maps a saved name to a field with two numbers per day. An all-blank field is not saved."""


def events_group(events: Events) -> xr.Dataset:
    variables: dict[str, Any] = {
        "count": ("day", [len(day) for day in events.times]),
        "time": ("event", np.concatenate(events.times)),
    }
    if events.has_sizes:
        variables["size"] = ("event", np.concatenate(events.sizes))  # type: ignore[arg-type]
    if any(events.bars):
        variables |= _bar_variables(events.bars)
    for name, field in _PAIRS.items():
        if (getattr(events, field) > 0).any():
            variables[name] = (("day", "side"), getattr(events, field))
    details = {name: getattr(events, name) for name in _DETAILS}
    details["dates"] = [date and date.isoformat() for date in events.dates]
    details["sessions"] = [None if own == events.session else own for own in events.sessions]
    details |= {name: dict(getattr(events, name)) for name in ("left_out", "shares_left_out")}
    if events.read_with:
        details["read_with"] = dict(events.read_with)
    if events.tags:
        details["tags"] = [(date.isoformat(), *rest) for date, *rest in events.tags]
    return xr.Dataset(variables, attrs={"details": json.dumps(details)})


def read_events_group(group: xr.Dataset) -> Events:
    """Rebuild the events from their saved group.

    A large universe has very many days, so they are checked all at once, and no array is copied.
    """
    details, counts = json.loads(group.attrs["details"]), group["count"].values
    groups, dates = details.pop("groups"), details.pop("dates")
    sessions = details.pop("sessions", [None] * len(counts))  # Format 1 may have none.
    if not len(counts) == len(groups) == len(dates) == len(sessions):
        raise ValueError("its days are not all there")
    shared = Events(times=[()], **details)
    times, sizes = (_read_only(group[x]) if x in group else None for x in ("time", "size"))
    _check_events(counts, times, sizes)
    pairs = {y: as_pairs(group.get(x), y, len(counts)) for x, y in _PAIRS.items()}
    return rearranged(
        shared,
        times=_by_day(times, counts),
        sizes=(None,) * len(counts) if sizes is None else _sizes_by_day(sizes, counts),
        groups=_each_once(lambda names: as_group(names, 0), map(tuple, groups)),
        dates=_each_once(lambda text: as_date(text, 0), dates),
        sessions=_each_once(
            lambda own: Session.parse(own).clock if own else shared.session,
            (own and tuple(own) for own in sessions),
        ),
        bars=_read_bars(group) if "bar_count" in group else (None,) * len(counts),
        **pairs,
    )


def _bar_variables(days: tuple[Bars | None, ...]) -> dict[str, Any]:
    """Return the bars' variables. Each distinct grid of edges is saved once, and days index it."""
    bars = [day for day in days if day]
    grids = {day.edges.tobytes(): day.edges[1:] for day in bars}
    begins = dict(zip(grids, accumulate(map(len, grids.values()), initial=0), strict=False))
    found = {
        "bar_count": ("day", [len(day.volume) if day else 0 for day in days]),
        "bar_grid": ("day", [begins[day.edges.tobytes()] if day else 0 for day in days]),
        "bar_end": ("edge", np.concatenate(list(grids.values()))),
        "bar_volume": ("bar", np.concatenate([day.volume for day in bars])),
    }
    prices = np.concatenate([day.price for day in bars])
    return found if np.isnan(prices).all() else found | {"bar_price": ("bar", prices)}


def _read_bars(group: xr.Dataset) -> tuple[Bars | None, ...]:
    """Rebuild each day's bars. Days with the same edges share one array of them."""

    @cache
    def edges(ends: bytes) -> np.ndarray:
        return np.frombuffer(bytes(8) + ends)  # It starts at 0, and is read-only.

    counts, ends, volume = (_read_only(group[f"bar_{x}"]) for x in ("count", "end", "volume"))
    # Before format 4, every day's edges were saved.
    begins = group["bar_grid"].values if "bar_grid" in group else counts.cumsum() - counts
    blank = np.broadcast_to(np.nan, volume.shape)
    prices = _read_only(group["bar_price"]) if "bar_price" in group else blank
    days = zip(begins.tolist(), _by_day(volume, counts), _by_day(prices, counts), strict=True)
    return tuple(
        Bars(edges(ends[at : at + len(own)].tobytes()), own, price) if len(own) else None
        for at, own, price in days
    )


def _sizes_by_day(sizes: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """Split the sizes by day, restoring the integer type of each day that has only whole lots."""
    days = _by_day(sizes, counts)
    if sizes.dtype.kind == "f":
        days = tuple(day if (day % 1).any() else day.astype(np.int64) for day in days)
    for day in days:
        day.flags.writeable = False
    return days


def _check_events(counts: np.ndarray, times: Any, sizes: np.ndarray | None) -> None:
    falls = np.flatnonzero(times[1:] < times[:-1]) + 1
    is_in_day = times.min(initial=0) >= 0 and times.max(initial=1) <= 1
    if not (is_in_day and np.isin(falls, counts.cumsum()).all()):
        raise ValueError("its times are not in order between 0 and 1")
    if sizes is not None and not sizes.min(initial=1) > 0:
        raise ValueError("it has a size that is not positive")


def _read_only(saved: xr.DataArray) -> np.ndarray:
    values = saved.values
    values.flags.writeable = False
    return values


def _by_day(values: Any, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    if counts.sum() != len(values):
        raise ValueError("its days' lengths do not add up")
    return tuple(values[start:end] for start, end in pairwise([0, *counts.cumsum().tolist()]))


def _each_once(function: Callable[[Any], Any], values: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(map(cache(function), values))
