"""This module turns the argument `so_far` into each column's volumes in the finished bins."""

import datetime
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._data.events import session_of
from jhpp._data.session import MINUTE, Session
from jhpp._forecast.cache import ForecasterCache
from jhpp._forecast.live.alignment import align, date_of_feed
from jhpp._readers.extras.feed import Feed, read_feed
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

_PROMPT = 5 * MINUTE
"""A first bar that starts later than this after the open does not have the opening price."""


class Finished(NamedTuple):
    """This holds what has been seen of one stock's day.

    Attributes:
        volume: The shares in each finished bin, or NaN where they are not known.
        now: The clock time that the stock's feed has reached.
        is_stamped: Whether the volumes came with timestamps.
        note: A note on any missing bars.
        fault: The reason why the rows are implausible, if they are.
        opening_price: The opening price of the first bar, or NaN.
    """

    volume: Float[np.ndarray, " _finished"]
    now: int
    is_stamped: bool = False
    note: str | None = None
    fault: str | None = None
    opening_price: float = np.nan


class Seen(NamedTuple):
    """This holds what has been seen of the day, for all the stocks.

    Attributes:
        stocks: Each stock's day, by column. The key None stands for whichever stock is asked for.
        others: The day of any stock with no rows in the feed: its finished bins are all unknown.
        notes: Notes on the whole of `so_far`.
    """

    stocks: dict[int | None, Finished]
    others: Finished
    notes: list[str]


class SoFar:
    """This holds today's volume so far.

    A list gives one volume per bin from the open, and timestamped rows are summed into bins.
    """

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
        """Return the trading date of the timestamps, or None if they have no dates."""
        dates = (date_of_feed(feed, session_of(self._cache.events)) for feed in self._feeds)
        return max(filter(None, dates), default=None)

    def seen(
        self, date: datetime.date | None, hours: Session, width: int, bins: int, has_opening: bool
    ) -> Seen:
        """Return the finished bins of a day that has this many `bins`, auctions included.

        A feed does not give the opening auction's volume, so that bin is NaN.
        """
        found = {x: Finished(_as_volumes(y, bins), hours.open) for x, y in self._plain.items()}
        ends, notes, latest = hours.bins(width)[:, 1], list[str](), hours.open

        def finished(volume: np.ndarray, now: int) -> np.ndarray:
            opening = [np.nan] * (has_opening and now > hours.open)
            return np.append(opening, volume[: np.searchsorted(ends, now, "right")])

        for feed in self._feeds:
            own = align(feed, date, hours, width, self._cache.bar_width or width)
            notes, latest = notes + own.notes, max(latest, int(own.now[-1]))
            for at, (symbol, now) in enumerate(zip(feed.symbols, own.now.tolist(), strict=False)):
                clock, price = feed.opens.get((symbol, date), (np.inf, np.nan))  # type: ignore[arg-type]
                price = (
                    price if clock < hours.open + (width if feed.at_end else _PROMPT) else np.nan
                )
                remarks = own.gaps.get(at), own.faults.get(at)
                found[symbol] = Finished(finished(own.volume[at], now), now, True, *remarks, price)
        stocks, unknown = dict[int | None, Finished](), []
        for name, stock in found.items():
            try:
                stocks[None if name is None else self._cache.column(name)[0]] = stock
            except InputError:
                unknown.append(name)
        if unknown:
            notes.append(
                f"The fit does not know {format_list(unknown)}, so those rows are left out."
            )
        others = Finished(finished(np.full(len(ends), np.nan), latest), latest)
        return Seen(stocks, others, list(dict.fromkeys(notes)))

    def _add_each(self, sources: dict[Any, Any]) -> None:
        """Add a source for each stock. Timestamped ones are merged to share one clock."""
        feeds = {name: read_feed(x, self._cache.events) for name, x in sources.items()}
        self._plain = {name: sources[name] for name, feed in feeds.items() if feed is None}
        for has_dates in (False, True):
            if some := {name: x for name, x in feeds.items() if x and x.has_dates == has_dates}:
                at_end = any(x.at_end for x in some.values())
                stamps = np.concatenate([x.stamps for x in some.values()])
                volume = np.concatenate([x.volume for x in some.values()])
                which = np.arange(len(some)).repeat([len(x.stamps) for x in some.values()])
                opens = {(x, day): z for x, y in some.items() for (_, day), z in y.opens.items()}
                self._feeds.append(
                    Feed(list(some), which, stamps, volume, has_dates, at_end, opens)
                )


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
