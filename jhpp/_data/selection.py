"""These functions select days by their indices, symbols and dates."""

import datetime
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from jhpp._data import arrays
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list


def chosen_days(
    groups: Sequence[tuple[str, ...]],
    own_dates: Sequence[datetime.date | None],
    days: Any,
    symbols: Any,
    dates: Any,
    start: Any,
    end: Any,
) -> list[int]:
    """Return the indices of the days that meet all of `Events.select`'s arguments."""
    by_name = {"symbols": symbols, "dates": dates, "start": start, "end": end}
    given = {name: value for name, value in by_name.items() if value is not None}
    chosen = _indices(slice(None) if days is None and given else days, len(groups))
    if symbols is not None:
        wanted = {str(name) for name in listed(symbols)}
        if unknown := wanted - {name for group in set(groups) for name in group}:
            raise InputError(
                f"No day is of {format_list(map(repr, sorted(unknown)))}. Check symbols."
            )
        chosen = [day for day in chosen if not wanted.isdisjoint(groups[day])]
    if given.keys() - {"symbols"}:
        known = [date for date in own_dates if date]
        if len(known) < len(own_dates):
            raise InputError("These days have no dates. Select them by their indices.")
        first = datetime.date.min if start is None else checked_date(start, "start")
        last = datetime.date.max if end is None else checked_date(end, "end")
        allowed = set(known) if dates is None else {checked_date(x, "dates") for x in listed(dates)}
        chosen = [day for day in chosen if first <= known[day] <= last and known[day] in allowed]
    if not chosen:
        asked = " and ".join(f"{name}={value!r}" for name, value in given.items())
        raise InputError(f"No day has {asked}. Ask for a wider range.")
    return chosen


def _indices(days: Any, count: int) -> list[int]:
    try:
        chosen = np.atleast_1d(np.arange(count)[days]).tolist()
    except (IndexError, TypeError, ValueError):
        chosen = []
    if not chosen or isinstance(chosen[0], list):
        raise InputError(
            f"days must pick one or more of the days 0 to {count - 1}, by their indices, "
            f"a slice or a mask, not {days!r}."
        )
    return chosen


def listed(value: Any) -> list[Any]:
    is_several = arrays.is_ordered_collection(value) or isinstance(value, set | frozenset)
    return list(value) if is_several else [value]


def checked_date(value: Any, name: str) -> datetime.date:
    with suppress(InputError):
        if date := arrays.as_date(value, 0):
            return date
    raise InputError(f"{name} must be a date, such as '2024-01-31', not {value!r}.")
