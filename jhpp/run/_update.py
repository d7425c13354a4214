"""Which days `jhpp update` adds to a fit."""

from argparse import Namespace

import numpy as np

import jhpp
from jhpp._data.events import rearranged
from jhpp._data.merge import UNCLASSIFIED, day_name, in_one_tree
from jhpp._data.tags import as_tags
from jhpp._readers.sectors import read_sectors
from jhpp._readers.tags import read_tags
from jhpp._utils.text import format_list, plural
from jhpp.run._reading import file_of, read_like

_JITTER = 1 / 390


def read_new_days(arguments: Namespace, fitted: jhpp.Events) -> jhpp.Events:
    """The files, read as the fit's own were. A stock that the fit knows keeps its sector."""
    events = read_like(arguments.files, fitted, getattr(arguments, "symbols", None))
    sectors, tags = (getattr(arguments, x, None) or file_of(x, fitted) for x in ("sectors", "tags"))
    encoding, depth = fitted.read_with.get("encoding"), len(fitted.groups[0])
    listed = read_sectors(sectors, encoding) or {}
    if listed and len(next(iter(listed.values()))) + len(events.groups[0]) != depth:
        raise jhpp.InputError(
            f"{sectors} has other levels than the fit's sectors. Fit again with it."
        )
    settled = {x[-1:] for x in set(fitted.groups) if UNCLASSIFIED not in x}
    paths = {x: x if x[-1:] in settled else (*listed.get(x[0], ()), *x) for x in set(events.groups)}
    known = {x[-1] for x in (*set(fitted.groups), *paths) if x}
    return rearranged(
        events,
        groups=tuple(paths[group] for group in events.groups),
        untraded=tuple((*above, name) for name, above in listed.items() if name not in known),
        tags=as_tags(read_tags(tags, encoding, fitted.read_with.get("date_order"))),
    )


def without_known_days(new: jhpp.Events, own: jhpp.Events, replace: bool) -> jhpp.Events | None:
    """Any days that the fit lacks, or has with other volumes. So a rerun changes nothing."""
    own, new = in_one_tree(own, new)
    place = {key: day for day, key in enumerate(zip(own.groups, own.dates, strict=True))}
    old = [place.get(key) for key in zip(new.groups, new.dates, strict=True)]
    differs = [at is None or not _is_same(own, at, new, day) for day, at in enumerate(old)]
    if not replace and (
        changed := [day for day, at in enumerate(old) if differs[day] and at is not None]
    ):
        names = format_list(day_name(new.groups[day], new.dates[day]) for day in changed)
        raise jhpp.InputError(
            f"The fit already has {plural(len(changed), 'day')} with other volumes: {names}. To "
            "correct them, give --replace."
        )
    return new.select(differs) if any(differs) else None


def with_notices(events: jhpp.Events, read: jhpp.Events) -> jhpp.Events:
    """With the tags and the listed stocks that came with the files, even if no day was new."""
    traded = {group[-1:] for group in set(events.groups)}
    listed = {x[-1:]: x for x in (*events.untraded, *read.untraded) if x[-1:] not in traded}
    return rearranged(
        events, tags=as_tags([*events.tags, *read.tags]), untraded=tuple(listed.values())
    )


def is_changed(old: jhpp.Events, new: jhpp.Events) -> bool:
    """A day that was merely carried over has the very same array."""
    if (old.groups, old.tags, set(old.untraded)) != (new.groups, new.tags, set(new.untraded)):
        return True
    return any(one is not other for one, other in zip(old.times, new.times, strict=True))


def _is_same(one: jhpp.Events, day: int, other: jhpp.Events, its: int) -> bool:
    """Times are jittered by the resolution of a whole file, so they need only be near."""
    if not np.array_equal(one.auctions[day], other.auctions[its]):
        return False
    if (bars := one.bars[day]) and (its_bars := other.bars[its]):
        return np.array_equal(bars.volume, its_bars.volume)
    times, its_times = one.times[day], other.times[its]
    if len(times) != len(its_times) or np.abs(times - its_times).max(initial=0) > _JITTER:
        return False
    sizes, its_sizes = (
        np.sort(x if x is not None else []) for x in (one.sizes[day], other.sizes[its])
    )
    return np.array_equal(sizes, its_sizes)
