"""These functions check the times, sizes, groups and dates that a user gives to `Events`."""

import datetime
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Real, Shaped

from jhpp._data.limits import MAX_SIZE
from jhpp._utils.errors import InputError
from jhpp._utils.text import plural
from jhpp._utils.validation import is_integer


def day_label(day: int, group: tuple[str, ...], date: datetime.date | None) -> str:
    known = ", ".join(part for part in ("/".join(group), str(date or "")) if part)
    return f"Day {day} ({known})" if known else f"Day {day}"


def is_ordered_collection(value: object) -> bool:
    unordered_or_scalar = (str, bytes, Mapping, set, frozenset)
    return (
        isinstance(value, Iterable)
        and not isinstance(value, unordered_or_scalar)
        and getattr(value, "ndim", 1) > 0
    )


def one_a_day(values: Iterable[Any], name: str) -> list[Any]:
    """Return the argument called `name` as a list with an entry for each day, or refuse it."""
    if not is_ordered_collection(values) or hasattr(values, "columns"):
        raise InputError(
            f"{name} must be a list with one entry a day, not a {type(values).__name__}."
        )
    return list(values)


def optional(values: Iterable[Any] | None, name: str, days: int) -> list[Any]:
    """Return a list with an entry for each of `days` days. None gives a list of Nones."""
    entries = [None] * days if values is None else one_a_day(values, name)
    if len(entries) != days:
        raise InputError(
            f"times has {plural(days, 'day')} but {name} has {len(entries):,}. "
            f"Give {name} as a list with one entry a day."
        )
    return entries


def as_date(value: Any, day: int) -> datetime.date | None:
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


def as_group(value: Any, day: int) -> tuple[str, ...]:
    if value is None:
        return ()
    names = tuple(value) if is_ordered_collection(value) else (value,)
    if not all(isinstance(name, str) for name in names):
        raise InputError(
            f"Day {day}: the group {value!r} is not text. "
            'Give a name or a tuple of names, such as ("tech", "AAPL").'
        )
    return tuple(str(name) for name in names)


def as_paths(untraded: Any) -> tuple[tuple[str, ...], ...]:
    """Check the groups that have no days, and return each as a tuple of names."""
    paths: list[Any] = list(untraded) if is_ordered_collection(untraded) else [None]
    if not all(map(is_ordered_collection, paths)):
        raise InputError(f'untraded must be groups, such as [("tech", "AAPL")], not {untraded!r}.')
    return tuple(tuple(map(str, path)) for path in paths)


def as_counts(left_out: Any) -> dict[str, int]:
    """Check and return the number of rows that were left out for each reason."""
    counts = {} if left_out is None else left_out
    if not (isinstance(counts, Mapping) and all(map(is_integer, counts.values()))):
        raise InputError(f"left_out must map reasons to numbers of rows, not {left_out!r}.")
    return {str(reason): int(count) for reason, count in counts.items()}


def as_amounts(shares: Any) -> dict[str, float]:
    """Check and return the number of shares that were left out for each reason."""
    try:
        return {str(reason): float(amount) for reason, amount in (shares or {}).items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"shares_left_out must map reasons to shares, not {shares!r}.") from None


def as_pairs(values: Any, name: str, days: int) -> Float[np.ndarray, "days 2"]:
    """Return a checked, read-only copy of a field that has two numbers for each day."""
    blank = np.nan if name == "prices" else 0.0
    try:
        pairs = np.full((days, 2), blank) if values is None else np.array(values, np.float64)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    known = pairs[~np.isnan(pairs)] if name == "prices" else pairs
    if pairs.shape != (days, 2) or not (np.isfinite(known) & (known >= 0)).all():
        raise InputError(
            f"{name} must be shaped ({days}, 2). Give each day's number for the open and for the "
            f"close, with {blank:g} for none."
        )
    pairs.flags.writeable = False
    return pairs


def check_depth(groups: list[tuple[str, ...]], labels: list[str]) -> None:
    for group, label in zip(groups, labels, strict=True):
        if len(group) != len(groups[0]):
            raise InputError(
                f"{label}: its group has {plural(len(group), 'name')}, but day 0's has "
                f"{len(groups[0])}. Give every day a name at each level of the tree."
            )


def check_all_or_no_sizes(sizes: list[Any], labels: list[str]) -> None:
    missing = [label for day, label in zip(sizes, labels, strict=True) if day is None]
    if 0 < len(missing) < len(sizes):
        raise InputError(
            f"{missing[0]}: it has no sizes, but other days do. Give sizes for every day "
            "(an empty list for an empty day), or for none."
        )


def as_day(
    times: Any, sizes: Any, label: str, has_lot: bool
) -> tuple[Float[np.ndarray, " events"], Real[np.ndarray, " events"] | None]:
    """Check one day's times and sizes, and return read-only copies in time order.

    Sizes may be fractions of a lot only if the lot is known.
    """
    checked = _times(times, label)
    order = np.argsort(checked, kind="stable")
    if sizes is None:
        return _read_only(checked[order]), None
    lots = _sizes(sizes, label, has_lot)
    if len(lots) != len(checked):
        raise InputError(
            f"{label}: it has {plural(len(checked), 'time')} but {plural(len(lots), 'size')}. "
            "Give one size for each time."
        )
    return _read_only(checked[order]), _read_only(lots[order])


def _read_only(array: Shaped[np.ndarray, " events"]) -> Shaped[np.ndarray, " events"]:
    array.setflags(write=False)
    return array


def _numbers(values: Any, name: str, label: str) -> Shaped[np.ndarray, " events"]:
    """Return the values as a flat numeric array. Integers stay integers, so none is rounded."""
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
        return np.clip(array, -1e300, 1e300).astype(np.float64)  # Some are too large for int64.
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


def _sizes(values: Any, label: str, has_lot: bool) -> Real[np.ndarray, " events"]:
    sizes = _numbers(values, "sizes", label)
    what = f"{label}: the size"
    _refuse(~np.isfinite(sizes), sizes, what, "is NaN or infinite. Remove that event.")
    is_small = sizes <= 0 if has_lot else sizes < 1
    _refuse(is_small, sizes, what, "is below one lot. Remove that event, or use a smaller lot.")
    limit = np.float64(MAX_SIZE) if sizes.dtype.kind == "f" else MAX_SIZE
    _refuse(sizes > limit, sizes, what, "is too large: over 2**53 lots. Use a larger lot.")
    if sizes.dtype.kind == "f":
        if has_lot and (sizes % 1).any():
            return sizes.astype(np.float64)
        _refuse(sizes % 1 != 0, sizes, what, "is not a whole number of lots. Round the sizes.")
    return sizes.astype(np.int64)


def as_times(x: Any) -> Float[np.ndarray, " x"]:
    """Check the argument `x`, and return it as a flat array of times from 0 to 1."""
    advice = "Give a list of times of day, from 0 at the open to 1 at the close."
    try:
        times = np.atleast_1d(np.asarray(x, np.float64))
    except (TypeError, ValueError):
        raise InputError(f"x is not numbers. {advice}") from None
    if times.ndim != 1:
        raise InputError(f"x has shape {times.shape}. {advice}")
    if (bad := ~((times >= 0) & (times <= 1))).any():
        raise InputError(f"x holds {times[bad][0]}, which is not in [0, 1]. {advice}")
    return times
