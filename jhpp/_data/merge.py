"""The days of a fit, with new days after them."""

from collections import Counter

from jhpp._data.events import READING, Events, observations
from jhpp._data.pseudo_events import pseudo_events
from jhpp._utils.errors import InputError


def merge_events(old: Events, new: Events) -> Events:
    """The old days and then the new. They must have been read alike, and share no day."""
    if observations(new).is_binned != observations(old).is_binned:
        raise InputError("Bars go only with bars. Read the new days as the fitted ones were.")
    if new.has_sizes != old.has_sizes:
        fix = "Give them sizes" if old.has_sizes else "Leave their sizes out"
        raise InputError(f"The new days and the fitted ones differ in having sizes. {fix}.")
    reading = {name: getattr(old, name) or getattr(new, name) for name in READING}
    if old.calendar and old.calendar == new.calendar:  # An exchange may change its hours.
        reading["session"] = new.session
    for name, value in reading.items():
        if getattr(new, name) not in (None, value):
            raise InputError(
                f"The new days were read with {name}={getattr(new, name)!r}, and the fitted ones "
                f"with {value!r}. Read the new days as the fitted ones were."
            )
    paths = {group: _full_path(group, old) for group in dict.fromkeys(new.groups)}
    groups, fitted = (
        [paths[group] for group in new.groups],
        set(zip(old.groups, old.dates, strict=True)),
    )
    for group, date in zip(groups, new.dates, strict=True):
        if date and (group, date) in fitted:
            raise InputError(
                f"{' on '.join(filter(None, ['/'.join(group), str(date)]))} is already in the fit, "
                "and would count twice. Give only the new days."
            )
    times = new.times
    if observations(new).is_binned:  # A stock's new days weigh as its old ones do.
        known = {
            group: len(day) for group, day in zip(old.groups, old.times, strict=True) if len(day)
        }
        times = tuple(pseudo_events([day for day in new.bars if day], groups, new.dates, 0, known))
    listed = {path[-1]: path for path in (*old.untraded, *new.untraded)}
    traded = {path[-1:] for path in (*old.groups, *groups)}
    return Events(
        times=[*old.times, *times],
        bars=[*old.bars, *new.bars],
        auctions=[*old.auctions, *new.auctions],
        tags=[*old.tags, *new.tags],
        sizes=[*old.sizes, *new.sizes] if old.has_sizes else None,
        groups=[*old.groups, *groups],
        dates=[*old.dates, *new.dates],
        sessions=[*old.sessions, *new.sessions],
        left_out=Counter(old.left_out) + Counter(new.left_out),
        untraded=[path for name, path in listed.items() if (name,) not in traded],
        **reading,
    )


def _full_path(group: tuple[str, ...], old: Events) -> tuple[str, ...]:
    """A new day may leave out the first names of a stock that the fit knows."""
    depth = len(old.groups[0])
    if len(group) == depth:
        return group
    known = {*old.groups, *(old.untraded if group else ())}
    found = [path for path in known if len(group) < depth and path[depth - len(group) :] == group]
    if len(found) != 1:
        raise InputError(
            f"A new day has the group {group!r}, and the fitted days have groups such as "
            f"{old.groups[0]!r}. Give the new days as many names, with groups= or sectors=."
        )
    return found[0]
