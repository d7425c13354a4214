"""The checked, read-only days of events that the rest of jhpp works on."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from types import MappingProxyType
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped

from jhpp._errors import InputError

MAX_SIZE = 2**53
"""The largest size: past it a float64 no longer holds every whole number."""


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Events:
    """Days of events, each a time in [0, 1] with an optional size in lots.

    Build one with `Events.from_arrays` or `read_trades`. `len(events)` counts the days.

    Attributes:
        times: For each day, its times in order. 0 is the open and 1 is the close.
        sizes: For each day, the lots of each event. None for every day when there are no sizes.
        groups: For each day, its names from the top of the tree down, such as `("tech", "AAPL")`.
        dates: For each day, its date or None.
        untraded: The groups of the symbols that `sectors=` lists, and that have no trades.
        left_out: How many rows of the source were left out, by reason.
        session: The clock times that 0 and 1 stand for, when known.
        timezone: The zone of that clock, when known.
        lot: The shares in one lot, when known.
    """

    times: tuple[Float[np.ndarray, " _events"], ...]
    sizes: tuple[Int[np.ndarray, " _events"] | None, ...]
    groups: tuple[tuple[str, ...], ...]
    dates: tuple[datetime.date | None, ...]
    untraded: tuple[tuple[str, ...], ...]
    left_out: Mapping[str, int]
    session: tuple[str, str] | None
    timezone: str | None
    lot: int | None

    def __init__(
        self,
        *,
        times: Iterable[Any],
        sizes: Iterable[Any] | None = None,
        groups: Iterable[Any] | None = None,
        dates: Iterable[Any] | None = None,
        untraded: Iterable[Iterable[str]] = (),
        left_out: Mapping[str, int] | None = None,
        session: tuple[str, str] | None = None,
        timezone: str | None = None,
        lot: int | None = None,
    ) -> None:
        day_times = _one_a_day(times, "times")
        if not day_times:
            raise InputError("times has no days. Give one array of times for each day.")
        count = len(day_times)
        day_dates = [_date(x, d) for d, x in enumerate(_optional(dates, "dates", count))]
        day_groups = [_group(x, d) for d, x in enumerate(_optional(groups, "groups", count))]
        day_sizes = _optional(sizes, "sizes", count)
        labels = [_label(d, day_groups[d], day_dates[d]) for d in range(count)]
        _check_depth(day_groups, labels)
        _check_all_or_no_sizes(day_sizes, labels)
        days = [_day(*day) for day in zip(day_times, day_sizes, labels, strict=True)]
        vars(self).update(
            times=tuple(day[0] for day in days),
            sizes=tuple(day[1] for day in days),
            groups=tuple(day_groups),
            dates=tuple(day_dates),
            untraded=tuple(tuple(map(str, path)) for path in untraded),
            left_out=MappingProxyType({str(k): int(n) for k, n in (left_out or {}).items()}),
            session=None if session is None else (str(session[0]), str(session[1])),
            timezone=timezone,
            lot=None if lot is None else int(lot),
        )

    @classmethod
    def from_arrays(
        cls,
        times: Iterable[Any],
        sizes: Iterable[Any] | None = None,
        groups: Iterable[Any] | None = None,
        *,
        dates: Iterable[Any] | None = None,
    ) -> Events:
        """Check and copy one entry a day. Days keep their order, and may be empty.

        Args:
            times: For each day, an array of times in [0, 1], in any order.
            sizes: For each day, an array of whole lots, one for each time.
            groups: For each day, a name or a tuple of names from the top of the tree down.
            dates: For each day, a `datetime.date` or text such as `"2024-01-31"`.

        Raises:
            InputError: The message names the day, the cause and the fix.
        """
        return cls(times=times, sizes=sizes, groups=groups, dates=dates)

    @property
    def has_sizes(self) -> bool:
        """Whether the events have sizes, or are only counted."""
        return self.sizes[0] is not None

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        parts = [_plural(len(self), "day"), _plural(sum(map(len, self.times)), "event")]
        parts.append("with sizes" if self.has_sizes else "no sizes")
        names = ["/".join(group) for group in dict.fromkeys(self.groups) if group]
        if names:
            parts.append(names[0] if len(names) == 1 else _plural(len(names), "group"))
        if dates := sorted({date for date in self.dates if date}):
            parts.append(f"{dates[0]} to {dates[-1]}" if len(dates) > 1 else str(dates[0]))
        return f"<Events: {', '.join(parts)}>"

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {"left_out": dict(self.left_out)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Rebuild through the constructor, since pickling makes arrays writable again."""
        vars(self).update(vars(Events(**state)))


def _plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _label(day: int, group: tuple[str, ...], date: datetime.date | None) -> str:
    known = ", ".join(part for part in ("/".join(group), str(date or "")) if part)
    return f"Day {day} ({known})" if known else f"Day {day}"


def _is_ordered_collection(value: object) -> bool:
    unordered_or_scalar = (str, bytes, Mapping, set, frozenset)
    return (
        isinstance(value, Iterable)
        and not isinstance(value, unordered_or_scalar)
        and getattr(value, "ndim", 1) > 0
    )


def _one_a_day(values: Iterable[Any], name: str) -> list[Any]:
    if not _is_ordered_collection(values) or hasattr(values, "columns"):
        raise InputError(
            f"{name} must be a list with one entry a day, not a {type(values).__name__}."
        )
    return list(values)


def _optional(values: Iterable[Any] | None, name: str, days: int) -> list[Any]:
    entries = [None] * days if values is None else _one_a_day(values, name)
    if len(entries) != days:
        raise InputError(
            f"times has {_plural(days, 'day')} but {name} has {len(entries):,}. "
            f"Give {name} as a list with one entry a day."
        )
    return entries


def _date(value: Any, day: int) -> datetime.date | None:
    if value is None:
        return None
    date = value.astype("datetime64[D]").item() if isinstance(value, np.datetime64) else value
    try:
        if isinstance(date, str):
            return datetime.date.fromisoformat(date)
        return datetime.date(date.year, date.month, date.day)
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"Day {day}: {value!r} is not a date. Give a datetime.date or text such as 2024-01-31."
        ) from None


def _group(value: Any, day: int) -> tuple[str, ...]:
    if value is None:
        return ()
    names = tuple(value) if _is_ordered_collection(value) else (value,)
    if not all(isinstance(name, str) for name in names):
        raise InputError(
            f"Day {day}: the group {value!r} is not text. "
            'Give a name or a tuple of names, such as ("tech", "AAPL").'
        )
    return tuple(str(name) for name in names)


def _check_depth(groups: list[tuple[str, ...]], labels: list[str]) -> None:
    for group, label in zip(groups, labels, strict=True):
        if len(group) != len(groups[0]):
            raise InputError(
                f"{label}: its group has {_plural(len(group), 'name')}, but day 0's has "
                f"{len(groups[0])}. Give every day a name at each level of the tree."
            )


def _check_all_or_no_sizes(sizes: list[Any], labels: list[str]) -> None:
    missing = [label for day, label in zip(sizes, labels, strict=True) if day is None]
    if 0 < len(missing) < len(sizes):
        raise InputError(
            f"{missing[0]}: it has no sizes, but other days do. Give sizes for every day "
            "(an empty list for an empty day), or for none."
        )


def _day(
    times: Any, sizes: Any, label: str
) -> tuple[Float[np.ndarray, " events"], Int[np.ndarray, " events"] | None]:
    """One day's checked arrays, as read-only copies in time order."""
    checked = _times(times, label)
    order = np.argsort(checked, kind="stable")
    if sizes is None:
        return _read_only(checked[order]), None
    lots = _sizes(sizes, label)
    if len(lots) != len(checked):
        raise InputError(
            f"{label}: it has {_plural(len(checked), 'time')} but {_plural(len(lots), 'size')}. "
            "Give one size for each time."
        )
    return _read_only(checked[order]), _read_only(lots[order])


def _read_only(array: Shaped[np.ndarray, " events"]) -> Shaped[np.ndarray, " events"]:
    array.setflags(write=False)
    return array


def _numbers(values: Any, name: str, label: str) -> Shaped[np.ndarray, " events"]:
    """A flat array of real numbers. Whole numbers stay whole, so that none is rounded."""
    if np.ma.is_masked(values):
        raise InputError(f"{label}: some {name} are masked. Remove those events.")
    try:
        array = np.asarray(values)
        if array.dtype == object:
            array = np.asarray(array.tolist())
    except (TypeError, ValueError):
        raise InputError(f"{label}: {name} are nested. Give a flat array of numbers.") from None
    if array.ndim != 1:
        found = "a single value" if array.ndim == 0 else f"an array of shape {array.shape}"
        raise InputError(
            f"{label}: {name} must be a flat array, not {found}. "
            f"Give a list with one array a day: for a single day, write [{name}]."
        )
    if array.dtype == object and all(type(x) in (int, float) for x in array):
        return np.clip(array, -1e300, 1e300).astype(np.float64)  # integers past int64
    if array.size and array.dtype.kind not in "iuf":
        raise InputError(
            f"{label}: {name} must all be numbers, but have dtype {array.dtype}. "
            "Convert them, or use read_trades for clock times and text."
        )
    return array if array.size else np.empty(0)


def _refuse(
    bad: Shaped[np.ndarray, " events"], values: Shaped[np.ndarray, " events"], what: str, why: str
) -> None:
    if bad.any():
        index = int(bad.argmax())
        raise InputError(f"{what} {values[index]} at index {index} {why}")


def _times(values: Any, label: str) -> Float[np.ndarray, " events"]:
    times = _numbers(values, "times", label).astype(np.float64)
    what = f"{label}: the time"
    _refuse(~np.isfinite(times), times, what, "is NaN or infinite. Remove that event.")
    _refuse(
        (times < 0) | (times > 1),
        times,
        what,
        "is outside the day, [0, 1]. Scale times so that the open is 0 and the close is 1.",
    )
    return times


def _sizes(values: Any, label: str) -> Int[np.ndarray, " events"]:
    sizes = _numbers(values, "sizes", label)
    what = f"{label}: the size"
    _refuse(~np.isfinite(sizes), sizes, what, "is NaN or infinite. Remove that event.")
    _refuse(sizes < 1, sizes, what, "is below one lot. Remove that event, or use a smaller lot.")
    limit = np.float64(MAX_SIZE) if sizes.dtype.kind == "f" else MAX_SIZE
    _refuse(sizes > limit, sizes, what, "is too large: over 2**53 lots. Use a larger lot.")
    _refuse(sizes % 1 != 0, sizes, what, "is not a whole number of lots. Round the sizes.")
    return sizes.astype(np.int64)
