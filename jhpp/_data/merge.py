"""Days that were read apart, put together: any events, or a fit's days and new ones."""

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
"""The sector of a new stock that was given none."""

Path = tuple[str, ...]


def concat(parts: Iterable[Events]) -> Events:
    """The days of several `Events`, in turn. They must be read alike, and share no day."""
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
    """The old days and then the new. With `replace`, a new day takes the place of its old self."""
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
    """Return the index of each new day among the old ones, or None. Both must be in one tree."""
    dates = set(filter(None, new.dates))
    keys = enumerate(zip(old.groups, old.dates, strict=True))
    place = {key: day for day, key in keys if key[1] in dates}
    return [place.get(key) for key in zip(new.groups, new.dates, strict=True)]


def _added(one: Mapping[str, Any], other: Mapping[str, Any]) -> Mapping[str, Any]:
    return MappingProxyType(dict(Counter(one) + Counter(other)))


def latest(events: Events, keep: int, dates: Iterable[datetime.date] = ()) -> Events | None:
    """The days of the latest `keep` dates, among theirs and these others, if any are left."""
    known = [date for date in events.dates if date]
    if len(known) < len(events):
        raise InputError("keep counts dates, and some days have none. Give dates, or leave it out.")
    first = sorted({*known, *dates})[-keep:][0]
    return only(events, [date >= first for date in known])


def only(events: Events, is_kept: list[bool]) -> Events | None:
    """Return these days, if there are any. A stock with none left is `untraded` in its sector."""
    if not any(is_kept):
        return None
    kept = events.select(is_kept)
    gone = sorted(x for x in set(events.groups) - set(kept.groups) if len(x) > 1)
    return rearranged(kept, untraded=(*kept.untraded, *gone))


def day_name(group: Path, date: datetime.date | None) -> str:
    return " on ".join(filter(None, ["/".join(group), str(date)]))


def in_one_tree(old: Events, new: Events) -> tuple[Events, Events]:
    """Both, with the same full names. A stock that was unclassified takes its new sector."""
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
            f"These are new, and have no sector, so they go under {UNCLASSIFIED!r}: "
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
        raise InputError("Bars go only with bars. Read the new days as the fitted ones were.")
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
    """A new day may leave out the first names of a stock. A new stock may then have only one."""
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
