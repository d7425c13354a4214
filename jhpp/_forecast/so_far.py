"""The argument `so_far`, as the finished bins of each column."""

import datetime
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._data.events import session_of
from jhpp._data.session import Session
from jhpp._forecast.alignment import align, date_of_feed
from jhpp._forecast.cache import ForecasterCache
from jhpp._readers.feed import Feed, read_feed
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list


class Finished(NamedTuple):
    """What has been seen of the day. The column None is whichever stock is asked for.

    Attributes:
        volumes: By column, the shares in each finished bin, or NaN where they are not known.
        elapsed: How many bins have finished for the other columns, by the feed's stamps.
        gaps: By column, a sentence on its missing bars.
        notes: Sentences on all of `so_far`.
    """

    volumes: dict[int | None, Float[np.ndarray, " _finished"]]
    elapsed: int
    gaps: dict[int | None, str]
    notes: list[str]


class SoFar:
    """Plain numbers are the bins in order. Anything with stamps is aligned on those."""

    def __init__(self, source: Any, cache: ForecasterCache) -> None:
        self._cache, self._feeds = cache, list[Feed]()
        self._plain: dict[Any, Any] = {}
        if source is None:
            return
        if (feed := read_feed(source, cache.events)) is not None:
            self._feeds.append(feed)
        elif isinstance(source, Mapping) or hasattr(source, "columns"):
            self._add_each({name: source[name] for name in source})
        else:
            self._plain[None] = source

    @cached_property
    def date(self) -> datetime.date | None:
        """The latest that the stamps name."""
        dates = (date_of_feed(feed, session_of(self._cache.events)) for feed in self._feeds)
        return max(filter(None, dates), default=None)

    def finished(
        self, date: datetime.date | None, hours: Session, width: int, bins: int, has_opening: bool
    ) -> Finished:
        """Of a day with this many `bins`, auctions included. A feed has no auction's volume."""
        volumes = {name: _as_volumes(values, bins) for name, values in self._plain.items()}
        gaps, notes, count = dict[Any, str](), list[str](), 0
        events = self._cache.events
        at_end = events.read_with.get("stamped") == "end"
        for feed in self._feeds:
            own = align(feed, date, hours, width, self._cache.bar_width or width, at_end)
            opening = has_opening and own.volume.shape[1] > 0
            rows = np.pad(own.volume, [(0, 0), (int(opening), 0)], constant_values=np.nan)
            volumes |= zip(feed.symbols, rows, strict=True)
            gaps |= {feed.symbols[at]: text for at, text in own.gaps.items()}
            notes, count = notes + own.notes, max(count, rows.shape[1])
        columns, unknown = dict[Any, int | None](), []
        for name in volumes:
            try:
                columns[name] = None if name is None else self._cache.column(name)[0]
            except InputError:
                unknown.append(name)
        if unknown:
            notes.append(
                f"The fit does not know {format_list(unknown)}, so those rows are left out."
            )
        return Finished(
            {column: volumes[name] for name, column in columns.items()},
            count,
            {column: gaps[name] for name, column in columns.items() if name in gaps},
            list(dict.fromkeys(notes)),
        )

    def _add_each(self, sources: dict[Any, Any]) -> None:
        """The stamped ones make one feed, so that they share one clock."""
        feeds = {name: read_feed(x, self._cache.events) for name, x in sources.items()}
        self._plain = {name: sources[name] for name, feed in feeds.items() if feed is None}
        for has_dates in (False, True):
            if some := {name: x for name, x in feeds.items() if x and x.has_dates == has_dates}:
                stamps, volume = (
                    np.concatenate(x) for x in zip(*(x[2:4] for x in some.values()), strict=True)
                )
                which = np.arange(len(some)).repeat([len(x.stamps) for x in some.values()])
                self._feeds.append(Feed(list(some), which, stamps, volume, has_dates))


def _as_volumes(so_far: Any, bins: int) -> Float[np.ndarray, " finished"]:
    fix = "Give the shares traded in each finished bin, from the open on, with 0 for an empty one."
    try:
        volumes = np.array(so_far, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"so_far must hold numbers. {fix}") from None
    if volumes.ndim != 1 or not (np.isfinite(volumes) & (volumes >= 0)).all():
        raise InputError(f"so_far must be a list of finite numbers, 0 or more. {fix}")
    if len(volumes) > bins:
        raise InputError(f"so_far holds {len(volumes):,} bins, and the day has {bins:,}. {fix}")
    return volumes
