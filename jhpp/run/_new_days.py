"""These functions find the new days, tags and listings that `jhpp update` takes from its files."""

import os
from argparse import Namespace
from types import MappingProxyType

import numpy as np

import jhpp
from jhpp._data.corrections import corrected_tags
from jhpp._data.events import rearranged
from jhpp._data.merge import UNCLASSIFIED, common_reading, day_name, in_one_tree, old_selves
from jhpp._data.tags import as_tags
from jhpp._readers.extras.sectors import read_sectors
from jhpp._readers.extras.tags import read_tags
from jhpp._readers.read import read_like
from jhpp._utils.text import format_list, plural
from jhpp.run._reading import file_of, later_options

_JITTER = 1 / 390


def read_new_days(arguments: Namespace, fitted: jhpp.Events) -> jhpp.Events | None:
    """Read the command's files as the fit's own were read, or return None if there are no files."""
    if not arguments.files:
        return None
    return read_like(arguments.files, fitted, is_night=True, **later_options(arguments))


def with_sectors(
    arguments: Namespace, own: jhpp.Events, new: jhpp.Events | None
) -> tuple[jhpp.Events, jhpp.Events | None]:
    """Return the old and the new days in one tree of sectors, with any new listings added.

    A stock that already has a sector keeps it.
    """
    path = getattr(arguments, "sectors", None) or file_of("sectors", own)
    listed, depth = read_sectors(path, own.read_with.get("encoding")) or {}, len(own.groups[0])
    if listed and len(next(iter(listed.values()))) + (len(new.groups[0]) if new else 1) != depth:
        raise jhpp.InputError(
            f"{path} has other levels than the fit's sectors. To use it, run `jhpp fit` again with "
            "that file as --sectors."
        )
    if new:
        settled = {x[-1:] for x in set(own.groups) if UNCLASSIFIED not in x}
        paths = {
            x: x if x[-1:] in settled else (*listed.get(x[0], ()), *x) for x in set(new.groups)
        }
        common_reading(own, new)
        own, new = in_one_tree(
            own, rearranged(new, groups=tuple(map(paths.__getitem__, new.groups)))
        )
    traded = {group[-1:] for group in set(own.groups)}
    paths_listed = (*own.untraded, *((*above, name) for name, above in listed.items()))
    untraded = {x[-1:]: x for x in paths_listed if x[-1:] not in traded}
    return rearranged(own, untraded=tuple(untraded.values())), new


def with_tag_file(
    events: jhpp.Events, path: str | None, encoding: str | None = None
) -> jhpp.Events:
    """Return the events with a file's tags, which replace any tags that the file gave before."""
    if path is None:
        return events
    path, read_with = os.path.abspath(os.path.expanduser(path)), dict(events.read_with)
    files = {name: as_tags(tags) for name, tags in read_with.get("tag_files", {}).items()}
    if "tags" in read_with and not files:
        files[read_with["tags"]] = events.tags
    before = set(files.pop(path, ())).difference(*files.values())
    files[path] = as_tags(
        read_tags(path, encoding or read_with.get("encoding"), read_with.get("date_order"))
    )
    tags = corrected_tags([tag for tag in events.tags if tag not in before], files[path])
    if gone := [
        " ".join(filter(None, (x.symbol, x.tag, str(x.date))))
        for x in sorted(set(events.tags) - set(tags), key=str)
    ]:
        print(f"{path} takes the place of {plural(len(gone), 'tag')}: {format_list(gone)}.")
    read_with["tag_files"] = {
        x: [[str(date), *rest] for date, *rest in y] for x, y in files.items()
    }
    return rearranged(events, tags=tags, read_with=MappingProxyType(read_with))


def without_known_days(
    new: jhpp.Events, own: jhpp.Events, replace: bool, dropped: set[str]
) -> jhpp.Events | None:
    """Return the new days that the fit lacks or has with other volumes, or None if there are none.

    Days that the fit already has are skipped, so running an update twice changes nothing.
    """
    old = [
        None if str(x) in dropped else at
        for at, x in zip(old_selves(own, new), new.dates, strict=True)
    ]
    differs = [at is None or not _is_same(own, at, new, day) for day, at in enumerate(old)]
    changed = [day for day, at in enumerate(old) if differs[day] and at is not None]
    if changed and not replace:
        names = format_list(day_name(new.groups[day], new.dates[day]) for day in changed)
        raise jhpp.InputError(
            f"The fit already has {plural(len(changed), 'day')} with other volumes: {names}. To "
            "correct them, give --replace."
        )
    return new.select(differs) if any(differs) else None


def is_changed(old: jhpp.Events, new: jhpp.Events) -> bool:
    """Return whether an update changed the days, the tags or the listed stocks.

    A day that was carried over still has the same array objects, so its values are not compared.
    """
    if any(getattr(old, name) != getattr(new, name) for name in ("groups", "dates", "tags")):
        return True
    moved = (
        x
        for x in range(len(old))
        if old.times[x] is not new.times[x] or old.bars[x] is not new.bars[x]
    )
    return set(old.untraded) != set(new.untraded) or not all(
        _is_same(old, x, new, x) for x in moved
    )


def _is_same(one: jhpp.Events, day: int, other: jhpp.Events, its: int) -> bool:
    """Return whether two days hold the same data.

    Their times need only be close, because the jitter depends on the resolution of the whole file.
    """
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
