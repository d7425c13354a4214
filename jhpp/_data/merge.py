"""This module joins days that were read separately, for `concat` and for updates."""

import datetime
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from jhpp._data.arrays import is_ordered_collection
from jhpp._data.events import BY_DAY, PAIRS, READING, Events, check_events, observations, rearranged
from jhpp._data.tags import as_tags
from jhpp._utils.errors import DataWarning, InputError
from jhpp._utils.text import format_list

UNCLASSIFIED = "unclassified"
"""A new stock goes under this sector if it was given none."""

Path = tuple[str, ...]


def concat(parts: Iterable[Events]) -> Events:
    """Join the days of several `Events` into one.

    The parts must have been read alike, with the same session, time zone, calendar and lot. They
    must all be bars, or all have sizes, or all have none. No stock may have the same date in two
    parts.

    Args:
        parts: A list of one or more `Events`, such as several months or several stocks.

    Returns:
        An `Events` with the days of the first part, then those of the second, and so on. Their tags
        are combined, and their counts of rows left out are added up.

    Raises:
        InputError: The parts were read differently, or share a day.

    Examples:
        >>> jhpp.concat([jhpp.simulate(like="irbt"), jhpp.simulate(like="pzza")])
        <Events: 42 days, 53,733 events, with sizes, 2 groups, 2013-01-02 to 2013-01-31>
    """
    listed: list[Any] = list(parts) if is_ordered_collection(parts) else []
    if not listed:
        raise InputError("Give concat a list of one or more Events, such as [january, february].")
    for part in listed:
        check_events("each of parts", part)
    joined = listed[0]
    for part in listed[1:]:
        joined = merge_events(joined, part, whose="the earlier events")
    return joined


def merge_events(old: Events, new: Events, replace: bool = False, whose: str = "the fit") -> Events:
    """Return the old days followed by the new ones.

    With `replace`, a new day takes the place of the old day with the same stock and date. Without
    it, such a day raises an `InputError`, in which `whose` names the old days.
    """
    reading, (old, new) = common_reading(old, new), in_one_tree(old, new)
    order = list(range(len(old)))
    for day, at in enumerate(old_selves(old, new)):
        if at is None:
            order.append(len(old) + day)
        elif replace:
            order[at] = len(old) + day
        else:
            name = day_name(new.groups[day], new.dates[day])
            fix = " Give only the new days" + ", or replace=True" * (whose == "the fit")
            raise InputError(f"{name} is already in {whose}, and would count twice.{fix}.")
    listed = {path[-1]: path for path in (*old.untraded, *new.untraded)}
    traded = {path[-1:] for path in {*old.groups, *new.groups}}
    both = {name: getattr(old, name) + getattr(new, name) for name in BY_DAY}
    both["sessions"] = tuple(hours or reading["session"] for hours in both["sessions"])
    return rearranged(
        old,
        **{name: tuple(map(days.__getitem__, order)) for name, days in both.items()},
        **{name: np.vstack([getattr(old, name), getattr(new, name)])[order] for name in PAIRS},
        tags=as_tags([*old.tags, *new.tags]),
        **{x: _added(getattr(old, x), getattr(new, x)) for x in ("left_out", "shares_left_out")},
        untraded=tuple(path for name, path in listed.items() if (name,) not in traded),
        read_with=old.read_with or new.read_with,
        **reading,
    )


def old_selves(old: Events, new: Events) -> list[int | None]:
    """Return, for each new day, the index of the old day with its stock and date, or None.

    Both sets of days must already have the same full paths, which `in_one_tree` gives them.
    """
    dates = set(filter(None, new.dates))
    keys = enumerate(zip(old.groups, old.dates, strict=True))
    place = {key: day for day, key in keys if key[1] in dates}
    return [place.get(key) for key in zip(new.groups, new.dates, strict=True)]


def _added(one: Mapping[str, Any], other: Mapping[str, Any]) -> Mapping[str, Any]:
    return MappingProxyType(dict(Counter(one) + Counter(other)))


def latest(events: Events, keep: int, dates: Iterable[datetime.date] = ()) -> Events | None:
    """Return the days on the latest `keep` dates, or None if there are no such days.

    The dates are counted over the events' own dates and `dates` together.
    """
    known = [date for date in events.dates if date]
    if len(known) < len(events):
        raise InputError(
            "keep counts dates, and some days have none. Give every day a date, or leave keep out."
        )
    first = sorted({*known, *dates})[-keep:][0]
    return only(events, [date >= first for date in known])


def only(events: Events, is_kept: list[bool]) -> Events | None:
    """Return the days that `is_kept` marks, or None if it marks none.

    A stock that has a sector and loses all its days is added to `untraded`, so it keeps its sector.
    """
    if not any(is_kept):
        return None
    kept = events.select(is_kept)
    gone = sorted(x for x in set(events.groups) - set(kept.groups) if len(x) > 1)
    return rearranged(kept, untraded=(*kept.untraded, *gone))


def day_name(group: Path, date: datetime.date | None) -> str:
    return " on ".join(filter(None, ["/".join(group), str(date)]))


def in_one_tree(old: Events, new: Events) -> tuple[Events, Events]:
    """Return both sets of days with full paths in the same tree of groups.

    An old stock that was unclassified moves to the sector that the new days give it.
    """
    known: dict[Path, list[Path]] = {}
    for path in dict.fromkeys([*old.groups, *old.untraded]):
        known.setdefault(path[-1:], []).append(path)
    depth = len(old.groups[0])
    paths = {
        group: _full_path(group, depth, known, old.groups) for group in dict.fromkeys(new.groups)
    }
    listings = [x[-1] for x, path in paths.items() if x and x != path and x[-1:] not in known]
    if listings:
        warnings.warn(
            f"These symbols are new, and have no sector, so they go under {UNCLASSIFIED!r}: "
            f"{format_list(listings)}. To classify them, read later days with sectors=.",
            DataWarning,
            stacklevel=2,
        )
    moved = {(UNCLASSIFIED,) * (depth - 1) + path[-1:]: path for path in paths.values()}
    return (
        rearranged(old, groups=tuple(moved.get(group, group) for group in old.groups)),
        rearranged(new, groups=tuple(paths[group] for group in new.groups)),
    )


def common_reading(old: Events, new: Events) -> dict[str, Any]:
    """Return the `READING` fields that both share, or raise an `InputError` if they differ."""
    if observations(new).is_binned != observations(old).is_binned:
        raise InputError(
            "Bars go only with bars, and cannot be joined to single events. Read the new days "
            "with the same reader as the fitted ones."
        )
    if new.has_sizes != old.has_sizes:
        fix = "Give them sizes" if old.has_sizes else "Leave their sizes out"
        raise InputError(f"The new days and the fitted ones differ in having sizes. {fix}.")
    reading = {name: getattr(old, name) or getattr(new, name) for name in READING}
    if old.calendar and old.calendar == new.calendar:  # An exchange may change its hours.
        reading["session"] = new.session
    if isinstance(old.lot, Mapping) and isinstance(new.lot, Mapping):
        lots = {**new.lot, **old.lot}
        if new.lot.items() <= lots.items():
            reading["lot"], new = lots, rearranged(new, lot=lots)
    for name, value in reading.items():
        if getattr(new, name) not in (None, value):
            raise InputError(
                f"The new days were read with {name}={getattr(new, name)!r}, and the fitted ones "
                f"with {value!r}. Read the new days as the fitted ones were."
            )
    return reading


def _full_path(
    group: Path, depth: int, known: dict[Path, list[Path]], fitted: Iterable[Path]
) -> Path:
    """Return the full path of a new day's group, which may omit a known stock's sectors.

    An unknown stock that comes with only its symbol goes under `UNCLASSIFIED`.
    """
    if len(group) == depth:
        return group
    found = [path for path in known.get(group[-1:], ()) if path[-len(group) :] == group]
    if len(found := found if group else list(set(fitted))) == 1:
        return found[0]
    if len(group) == 1 < depth and not found:
        return (UNCLASSIFIED,) * (depth - 1) + group
    example = next(iter(known.values()))[0]
    raise InputError(
        f"A new day has the group {group!r}, and the fitted days have groups such as "
        f"{example!r}. Give the new days as many names, with groups= or sectors=."
    )
