"""The checked, read-only days of events that the rest of jhpp works on."""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jhpp._data import arrays
from jhpp._data.as_frame import as_frame
from jhpp._data.bars import Bars, as_bars
from jhpp._data.binning import Width, check_bar_count, edges_of, parse_width, width_text
from jhpp._data.observations import BarVolumes, EventTimes, Observations
from jhpp._data.pseudo_events import pseudo_events
from jhpp._data.selection import chosen_days
from jhpp._data.session import ALL_DAY, REGULAR_HOURS, SECOND, Clock, Session, clock_text
from jhpp._data.summary import stock_rows, tables_as_html, tables_as_text
from jhpp._data.tags import Tag, as_tags
from jhpp._utils.errors import InputError
from jhpp._utils.text import Row, plural
from jhpp._utils.validation import check_int, day_index, one_of

READING = ("session", "timezone", "calendar", "lot", "kind")
"""The fields that say how all the days were read."""

BY_DAY = ("times", "sizes", "groups", "dates", "sessions", "bars")
"""The fields that are tuples with an entry for each day."""

Date = datetime.date | str


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Events:
    """Days of events, each a time in [0, 1] with an optional size in lots.

    Build one with a reader or `Events.from_arrays`. `len` counts the days.

    Attributes:
        times: For each day, its times in order. 0 is the open and 1 is the close.
        sizes: For each day, the lots of each event. None for every day when there are no sizes.
        groups: For each day, its names from the top of the tree down, such as `("tech", "AAPL")`.
        dates: For each day, its date or None.
        untraded: The groups of the symbols that `sectors=` lists, and that have no trades.
        left_out: How many rows of the source were left out, by reason.
        session: An ordinary day's open, the start and end of each break, and its close, on the
            clock, when known. Breaks take no part of the times.
        sessions: For each day, its own session, which a calendar may make shorter.
        timezone: The zone of that clock, when known.
        calendar: The name of the calendar that gave the sessions, if one did.
        lot: The shares in one lot, when known.
        kind: `"trades"`, `"events"` or `"bars"`, when known. It chooses the words in figures.
        bars: For each day of bars, their `edges`, `volume` and `price`, and otherwise None. The
            times of such a day are pseudo-events, spaced to follow its volume.
        auctions: For each day, the shares of the opening and of the closing auction, or 0. The
            times, sizes and bars hold only the continuous session.
        tags: What is said of past dates and of dates to come, each a `date`, a `tag` and a
            `symbol`, which is None if it holds for all.
        read_with: The reader's other arguments, with which the commands read later days.
    """

    times: tuple[Float[np.ndarray, " _events"], ...]
    sizes: tuple[Int[np.ndarray, " _events"] | None, ...]
    groups: tuple[tuple[str, ...], ...]
    dates: tuple[datetime.date | None, ...]
    untraded: tuple[tuple[str, ...], ...]
    left_out: Mapping[str, int]
    session: tuple[str, ...] | None
    sessions: tuple[tuple[str, ...] | None, ...]
    timezone: str | None
    calendar: str | None
    lot: float | None
    kind: str | None
    bars: tuple[Bars | None, ...]
    auctions: Float[np.ndarray, "days 2"]
    tags: tuple[Tag, ...]
    read_with: Mapping[str, Any]

    def __init__(
        self,
        *,
        times: Iterable[Any],
        sizes: Iterable[Any] | None = None,
        groups: Iterable[Any] | None = None,
        dates: Iterable[Any] | None = None,
        untraded: Iterable[Iterable[str]] = (),
        left_out: Mapping[str, int] | None = None,
        session: Iterable[Any] | None = None,
        sessions: Iterable[Any] | None = None,
        timezone: str | None = None,
        calendar: str | None = None,
        lot: float | None = None,
        kind: str | None = None,
        bars: Iterable[Any] | None = None,
        auctions: ArrayLike | None = None,
        tags: Iterable[Any] = (),
        read_with: Mapping[str, Any] | None = None,
    ) -> None:
        day_times = arrays.one_a_day(times, "times")
        if not day_times:
            raise InputError("times has no days. Give one array of times for each day.")
        if not isinstance(read_with, Mapping | None):
            raise InputError(
                f"read_with must map a reader's arguments to values, not {read_with!r}."
            )
        count = len(day_times)
        day_dates = [
            arrays.as_date(x, d) for d, x in enumerate(arrays.optional(dates, "dates", count))
        ]
        day_groups = [
            arrays.as_group(x, d) for d, x in enumerate(arrays.optional(groups, "groups", count))
        ]
        day_sizes = arrays.optional(sizes, "sizes", count)
        labels = [arrays.day_label(d, day_groups[d], day_dates[d]) for d in range(count)]
        arrays.check_depth(day_groups, labels)
        arrays.check_all_or_no_sizes(day_sizes, labels)
        days = [arrays.as_day(*day) for day in zip(day_times, day_sizes, labels, strict=True)]
        ordinary = None if session is None else Session.parse(session).clock
        own = [x and tuple(x) for x in arrays.optional(sessions, "sessions", count)]
        clocks = {x: Session.parse(x).clock if x else ordinary for x in set(own)}
        day_bars = zip(arrays.optional(bars, "bars", count), labels, strict=True)
        vars(self).update(
            times=tuple(day[0] for day in days),
            sizes=tuple(day[1] for day in days),
            groups=tuple(day_groups),
            dates=tuple(day_dates),
            untraded=arrays.as_paths(untraded),
            left_out=MappingProxyType(arrays.as_counts(left_out)),
            session=ordinary,
            sessions=tuple(clocks[x] for x in own),
            timezone=timezone,
            calendar=calendar,
            lot=None if lot is None else arrays.as_lot(lot),
            kind=None if kind is None else one_of("kind", kind, ("trades", "events", "bars")),
            bars=tuple(day and as_bars(day, label) for day, label in day_bars),
            auctions=as_auctions(auctions, count),
            tags=as_tags(tags),
            read_with=MappingProxyType(dict(read_with or {})),
        )

    @classmethod
    def from_arrays(
        cls,
        times: Iterable[Any],
        sizes: Iterable[Any] | None = None,
        groups: Iterable[Any] | None = None,
        *,
        dates: Iterable[Any] | None = None,
        session: Iterable[Any] | None = None,
    ) -> Events:
        """Check and copy one entry a day. Days keep their order, and may be empty.

        Args:
            times: For each day, an array of times in [0, 1], in any order.
            sizes: For each day, an array of whole lots, one for each time.
            groups: For each day, a name or a tuple of names from the top of the tree down.
            dates: For each day, a `datetime.date` or text such as `"2024-01-31"`.
            session: The clock times that 0 and 1 stand for, as in `read_trades`.

        Raises:
            InputError: The message names the day, the cause and the fix.
        """
        return cls(times=times, sizes=sizes, groups=groups, dates=dates, session=session)

    @property
    def has_sizes(self) -> bool:
        """Whether the events have sizes, or are only counted."""
        return self.sizes[0] is not None

    def to_bars(self, width: Width, *, seed: int = 0) -> Events:
        """The volume in bars of a width such as `"15min"`, as `read_bars` would give it.

        Bars are quick to fit however many trades they hold, and suit forecasts. They are an
        approximation: see `read_bars`.
        """
        length = parse_width(width, "width")
        check_bar_count(((session_of(self, day), length) for day in range(len(self))), "to_bars")
        for day in range(len(self)):
            check_whole_bars(self, day, length, "width")
        bars = [day_in_bins(self, day, length) for day in range(len(self))]
        return changed(
            self,
            times=pseudo_events(bars, self.groups, self.dates, check_int("seed", seed, 0)),
            sizes=None,
            bars=bars,
            kind="bars",
            read_with={"reader": self.kind, **self.read_with, "to_bars": width_text(length)},
            lot=observations(self).shares_in_a_lot,
            session=session_of(self).clock,
        )

    def select(
        self,
        days: ArrayLike | slice | None = None,
        *,
        symbols: str | Iterable[str] | None = None,
        dates: Date | Iterable[Date] | None = None,
        start: Date | None = None,
        end: Date | None = None,
    ) -> Events:
        """The days that meet all that is given. `left_out` stays the source's.

        Args:
            days: Their indices, a slice or a mask.
            symbols: Stocks, or sectors for all their stocks.
            dates: A date or several, such as `"2024-01-31"`.
            start, end: The first and the last date. Both are included.
        """
        chosen = chosen_days(self.groups, self.dates, days, symbols, dates, start, end)
        by_day = {x: tuple(map(getattr(self, x).__getitem__, chosen)) for x in BY_DAY}
        return rearranged(self, auctions=self.auctions[chosen], **by_day)

    def to_frame(self) -> pd.DataFrame:
        """A row for each event or bar, which the readers take back. The auctions have no rows.

        The columns are `symbol`, any `sector`, `date`, `timestamp`, and then a trade's `size` in
        shares, or a bar's `volume` and `price`. Stamps have the events' zone, and mark a bar's
        start. A log has `group` in place of `symbol`. Days with no dates have the time `t`, from 0
        to 1, and their index `day`, in place of the date and the stamp.
        """
        return as_frame(self, observations(self), [session_of(self, x) for x in range(len(self))])

    def to_clock(self, x: ArrayLike, *, day: int | None = None) -> list[str]:
        """Times from 0 to 1 on the clock, to the second, such as `["09:30", "12:45:30"]`.

        `day` is an index. Without it, the session is that of an ordinary day.
        """
        clocks = self._session_of(day).to_clocks(arrays.as_times(x))
        return [clock_text((clock + SECOND // 2) // SECOND * SECOND) for clock in clocks]

    def from_clock(
        self, clocks: Clock | Iterable[Clock], *, day: int | None = None
    ) -> Float[np.ndarray, " x"]:
        """The inverse of `to_clock`, from text or `datetime.time`. A break is a single time."""
        session = self._session_of(day)
        listed = list(clocks) if arrays.is_ordered_collection(clocks) else [clocks]  # type: ignore[arg-type]
        return session.to_times(np.array([session.locate(clock, "x") for clock in listed], int))

    def _session_of(self, day: Any) -> Session:
        session = self.session if day is None else self.sessions[day_index(day, len(self))]
        if session is None:
            raise InputError(
                "These events have no clock. Give times from 0 to 1, or build the events with "
                'session=, such as ("09:30", "16:00").'
            )
        return Session.parse(session)

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return f"<Events: {outline(self)}>"

    def _repr_html_(self) -> str:
        return tables_as_html(outline(self), stock_table(self), self.left_out)

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {"left_out": dict(self.left_out), "read_with": dict(self.read_with)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Rebuild through the constructor, since pickling makes arrays writable again."""
        vars(self).update(vars(Events(**state)))


def as_auctions(auctions: Any, days: int) -> Float[np.ndarray, "days 2"]:
    """A checked, read-only copy."""
    try:
        shares = np.zeros((days, 2)) if auctions is None else np.array(auctions, np.float64)
    except (TypeError, ValueError):
        shares = np.empty(0)
    if shares.shape != (days, 2) or not (np.isfinite(shares) & (shares >= 0)).all():
        raise InputError(
            f"auctions must be shaped ({days}, 2). Give each day's shares in the opening and in "
            "the closing auction, with 0 for none."
        )
    shares.flags.writeable = False
    return shares


def check_events(name: str, events: Any) -> None:
    """Raise an `InputError` unless the argument `name` is an `Events`."""
    if not isinstance(events, Events):
        raise InputError(
            f"{name} must be a jhpp.Events, not a {type(events).__name__}. "
            "Build one with jhpp.read_trades(source) or jhpp.Events.from_arrays(times, sizes)."
        )


def observations(events: Events) -> Observations:
    """The days as what they are: the times of events, or the volumes of bars."""
    if events.kind == "bars":
        return BarVolumes(events.bars, events.times, events.lot)
    return EventTimes(events.times, events.sizes, events.lot, events.kind == "events")


def changed(events: Events, **changes: Any) -> Events:
    """A copy with other values for some fields, checked as new events are."""
    return Events(**events.__getstate__() | changes)


def rearranged(events: Events, **changes: Any) -> Events:
    """As `changed`, for values that are already those of checked events. No array is copied."""
    copy = object.__new__(Events)
    vars(copy).update(vars(events) | changes)
    copy.auctions.flags.writeable = False
    return copy


def outline(events: Events) -> str:
    """The days, the amount of data, the groups and the dates, in one line."""
    parts = [plural(len(events), "day"), observations(events).outline()]
    names = ["/".join(group) for group in dict.fromkeys(events.groups) if group]
    if names:
        parts.append(names[0] if len(names) == 1 else plural(len(names), "group"))
    if dates := sorted({date for date in events.dates if date}):
        parts.append(f"{dates[0]} to {dates[-1]}" if len(dates) > 1 else str(dates[0]))
    return ", ".join(parts)


def stock_table(events: Events) -> list[Row]:
    """The rows of the paper's Table 1, under their header."""
    return stock_rows(observations(events), events.groups)


def describe(events: Events) -> str:
    """A table with a row for each stock, then the rows that were left out, by reason.

    "Trades / day" is the mean ± the sample standard deviation, and "Min" and "Max" are the
    trades on the least and the most active day. For bars, "Events / day" counts pseudo-events.
    """
    check_events("events", events)
    return tables_as_text(stock_table(events), events.left_out, _auction_lines(events))


def describe_briefly(events: Events) -> str:
    """`describe`, with a row for only the first few stocks."""
    return tables_as_text(stock_table(events), events.left_out, _auction_lines(events), True)


def _auction_lines(events: Events) -> list[str]:
    """For each auction that some day has, how many do, and its share of all the volume."""
    observed, totals = observations(events), events.auctions.sum(0)
    whole = totals.sum() + np.nansum(observed.totals("volume")) * observed.shares_in_a_lot
    return [
        f"{name} auctions: {plural(len(days[days > 0]), 'day')}, {total / whole:.1%} of volume"
        for name, days, total in zip(("Opening", "Closing"), events.auctions.T, totals, strict=True)
        if total
    ]


def session_of(events: Events, day: int | None = None) -> Session:
    """A day's session, or an ordinary one's. With no clock, regular hours, or all day for a log."""
    own = events.session if day is None else events.sessions[day]
    return Session.parse(own or (ALL_DAY if events.kind == "events" else REGULAR_HOURS))


def days_by_session(
    events: Events, days: Iterable[int] | None = None
) -> list[tuple[Session, list[int]]]:
    """Each session that these days have, or that any has, with its days."""
    found = defaultdict(list)
    for day in range(len(events)) if days is None else days:
        found[events.sessions[day]].append(day)
    return [(session_of(events, own[0]), own) for own in found.values()]


def check_whole_bars(events: Events, day: int, width: int, name: str) -> None:
    """Raise an `InputError` if bins of this width, the argument `name`, would split a bar."""
    session, bars = session_of(events, day), events.bars[day]
    if bars is not None and not bars.holds(edges_of(session, session.bins(width))):
        widest = round(np.diff(bars.edges).max() * session.length / SECOND) * SECOND
        own, fix = width_text(widest), f"Give {name} a multiple of {width_text(widest)}."
        if not bars.holds(edges_of(session, session.bins(widest))):
            fix = (
                "They do not start at the open, or at the end of a break. Read them with a "
                "session= that starts where a bar does and has no break, or use narrower bars."
            )
        raise InputError(
            f"The bars of {'/'.join(events.groups[day])} are {own} wide, and bins of "
            f"{width_text(width)} from the open would split them. {fix}"
        )


def day_in_bins(events: Events, day: int, width: int) -> Bars:
    """A day's shares in bins of this width. Bars that would be split are given as they are."""
    session = session_of(events, day)
    return observations(events).in_bins(day, edges_of(session, session.bins(width)))
