"""Events as a group of the saved file."""

import json
from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from jhpp._data.arrays import as_date, as_group
from jhpp._data.bars import Bars
from jhpp._data.events import Events, as_auctions, rearranged
from jhpp._data.session import Session

_DETAILS = ("groups", "untraded", "session", "timezone", "calendar", "lot", "kind")
"""The fields that are saved under their own names, which are public."""


def events_group(events: Events) -> xr.Dataset:
    variables: dict[str, Any] = {
        "count": ("day", [len(day) for day in events.times]),
        "time": ("event", np.concatenate(events.times)),
    }
    if events.has_sizes:
        variables["size"] = ("event", np.concatenate(events.sizes))  # type: ignore[arg-type]
    if bars := [day for day in events.bars if day]:
        variables["bar_count"] = ("day", [len(day.volume) if day else 0 for day in events.bars])
        variables["bar_end"] = ("bar", np.concatenate([day.edges[1:] for day in bars]))
        variables["bar_volume"] = ("bar", np.concatenate([day.volume for day in bars]))
        variables["bar_price"] = ("bar", np.concatenate([day.price for day in bars]))
    if events.auctions.any():
        variables["auction"] = (("day", "side"), events.auctions)
    details = {name: getattr(events, name) for name in _DETAILS}
    details["dates"] = [date and date.isoformat() for date in events.dates]
    details["sessions"] = [None if own == events.session else own for own in events.sessions]
    details["left_out"] = dict(events.left_out)
    if events.read_with:
        details["read_with"] = dict(events.read_with)
    if events.tags:
        details["tags"] = [(date.isoformat(), *rest) for date, *rest in events.tags]
    return xr.Dataset(variables, attrs={"details": json.dumps(details)})


def read_events_group(group: xr.Dataset) -> Events:
    """A universe has very many days, so they are checked all at once, and no array is copied."""
    details, counts = json.loads(group.attrs["details"]), group["count"].values
    groups, dates = details.pop("groups"), details.pop("dates")
    sessions = details.pop("sessions", [None] * len(counts))  # Format 1 may have none.
    if not len(counts) == len(groups) == len(dates) == len(sessions):
        raise ValueError("its days are not all there")
    shared = Events(times=[()], **details)
    times, sizes = (_read_only(group[x]) if x in group else None for x in ("time", "size"))
    _check_events(counts, times, sizes)
    auctions = group["auction"].values if "auction" in group else None
    return rearranged(
        shared,
        times=_by_day(times, counts),
        sizes=(None,) * len(counts) if sizes is None else _by_day(sizes, counts),
        groups=_each_once(lambda names: as_group(names, 0), map(tuple, groups)),
        dates=_each_once(lambda text: as_date(text, 0), dates),
        sessions=_each_once(
            lambda own: Session.parse(own).clock if own else shared.session,
            (own and tuple(own) for own in sessions),
        ),
        bars=_read_bars(group) if "bar_count" in group else (None,) * len(counts),
        auctions=as_auctions(auctions, len(counts)),
    )


def _read_bars(group: xr.Dataset) -> tuple[Bars | None, ...]:
    """Days whose edges are the same share one array of them."""

    @cache
    def edges(ends: bytes) -> np.ndarray:
        return np.frombuffer(bytes(8) + ends)  # It starts at 0, and is read-only.

    counts = group["bar_count"].values
    parts = (_by_day(_read_only(group[f"bar_{x}"]), counts) for x in ("end", "volume", "price"))
    return tuple(
        Bars(edges(ends.tobytes()), volume, price) if len(ends) else None
        for ends, volume, price in zip(*parts, strict=True)
    )


def _check_events(counts: np.ndarray, times: Any, sizes: np.ndarray | None) -> None:
    falls = np.flatnonzero(times[1:] < times[:-1]) + 1
    is_in_day = times.min(initial=0) >= 0 and times.max(initial=1) <= 1
    if not (is_in_day and np.isin(falls, counts.cumsum()).all()):
        raise ValueError("its times are not in order between 0 and 1")
    if sizes is not None and sizes.min(initial=1) < 1:
        raise ValueError("it has a size below one lot")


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
