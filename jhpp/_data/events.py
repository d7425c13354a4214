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
from jaxtyping import Bool, Float, Real
from numpy.typing import ArrayLike

from jhpp._data import arrays
from jhpp._data.as_frame import as_frame
from jhpp._data.bars import Bars, as_bars
from jhpp._data.binning import Width, check_bar_count, edges_of, parse_width, width_text
from jhpp._data.lots import Lot, as_lot
from jhpp._data.observations import BarVolumes, EventTimes, Observations
from jhpp._data.selection import chosen_days
from jhpp._data.session import ALL_DAY, REGULAR_HOURS, SECOND, Clock, Session, clock_text
from jhpp._data.summary import reason_rows, stock_rows, tables_as_html, tables_as_text
from jhpp._data.tags import Tag, as_tags
from jhpp._utils.errors import InputError
from jhpp._utils.text import Row, amount, plural
from jhpp._utils.validation import check_int, day_index, one_of

READING = ("session", "timezone", "calendar", "lot", "kind")
"""The fields that say how all the days were read."""

BY_DAY = ("times", "sizes", "groups", "dates", "sessions", "bars")
"""The fields that are tuples with an entry for each day."""

PAIRS = ("auctions", "prices", "outside")
"""The fields that are arrays with two numbers for each day."""

NO_TIMES = np.frombuffer(b"")
"""The times of a day of bars. The array is read-only."""

Date = datetime.date | str


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Events:
    """Days of events, each a time in [0, 1] with an optional size in lots.

    Build one with a reader or `Events.from_arrays`. `len` counts the days.

    Attributes:
        times: For each day, its times in order. 0 is the open and 1 is the close.
        sizes: For each day, the lots of each event, so 37 shares are 0.37 lots of 100. It is None
            for every day when there are no sizes.
        groups: For each day, its names from the top of the tree down, such as `("tech", "AAPL")`.
        dates: For each day, its date or None.
        untraded: The groups of the symbols that `sectors=` lists, and that have no trades.
        left_out: How many rows of the source were left out, by reason.
        shares_left_out: How many shares those rows held, where they were read.
        session: An ordinary day's open, the start and end of each break, and its close, on the
            clock, when known. Breaks take no part of the times.
        sessions: For each day, its own session, which a calendar may make shorter.
        timezone: The zone of that clock, when known.
        calendar: The name of the calendar that gave the sessions, if one did.
        lot: The shares in one lot, or a mapping from each symbol to those, when known.
        kind: `"trades"`, `"events"` or `"bars"`, when known. It chooses the words in figures.
        bars: For each day of bars, their `edges`, `volume` and `price`, and otherwise None. Such a
            day has no times, except in a fit of the paper's model, where they are pseudo-events.
        auctions: For each day, the shares of the opening and of the closing auction, or 0. The
            times, sizes and bars hold only the continuous session.
        prices: For each day, its opening and its closing price, or NaN.
        outside: For each day, the shares that were left out before its open and after its close.
        tags: What is said of past dates and of dates to come, each a `date`, a `tag` and a
            `symbol`, which is None if it holds for all.
        read_with: The reader's other arguments, with which the commands read later days.
        unrounded: Only inside a model, which takes whole lots: the events with their exact sizes.
    """

    times: tuple[Float[np.ndarray, " _events"], ...]
    sizes: tuple[Real[np.ndarray, " _events"] | None, ...]
    groups: tuple[tuple[str, ...], ...]
    dates: tuple[datetime.date | None, ...]
    untraded: tuple[tuple[str, ...], ...]
    left_out: Mapping[str, int]
    shares_left_out: Mapping[str, float]
    session: tuple[str, ...] | None
    sessions: tuple[tuple[str, ...] | None, ...]
    timezone: str | None
    calendar: str | None
    lot: Lot | None
    kind: str | None
    bars: tuple[Bars | None, ...]
    auctions: Float[np.ndarray, "days 2"]
    prices: Float[np.ndarray, "days 2"]
    outside: Float[np.ndarray, "days 2"]
    tags: tuple[Tag, ...]
    read_with: Mapping[str, Any]
    unrounded: Events | None

    def __init__(
        self,
        *,
        times: Iterable[Any],
        sizes: Iterable[Any] | None = None,
        groups: Iterable[Any] | None = None,
        dates: Iterable[Any] | None = None,
        untraded: Iterable[Iterable[str]] = (),
        left_out: Mapping[str, int] | None = None,
        shares_left_out: Mapping[str, float] | None = None,
        session: Iterable[Any] | None = None,
        sessions: Iterable[Any] | None = None,
        timezone: str | None = None,
        calendar: str | None = None,
        lot: Lot | None = None,
        kind: str | None = None,
        bars: Iterable[Any] | None = None,
        auctions: ArrayLike | None = None,
        prices: ArrayLike | None = None,
        outside: ArrayLike | None = None,
        tags: Iterable[Any] = (),
        read_with: Mapping[str, Any] | None = None,
        unrounded: Events | None = None,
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
        given = zip(day_times, day_sizes, labels, strict=True)
        days = [arrays.as_day(*day, has_lot=lot is not None) for day in given]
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
            shares_left_out=MappingProxyType(arrays.as_amounts(shares_left_out)),
            session=ordinary,
            sessions=tuple(clocks[x] for x in own),
            timezone=timezone,
            calendar=calendar,
            lot=lot if lot is None or unrounded else as_lot(lot),
            kind=None if kind is None else one_of("kind", kind, ("trades", "events", "bars")),
            bars=tuple(day and as_bars(day, label) for day, label in day_bars),
            auctions=arrays.as_pairs(auctions, "auctions", count),
            prices=arrays.as_pairs(prices, "prices", count),
            outside=arrays.as_pairs(outside, "outside", count),
            unrounded=unrounded,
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

        Bars are quick to fit however many trades they hold. `seed` fixes the pseudo-events that
        the paper's model takes in their place: see `read_bars`.
        """
        length = parse_width(width, "width")
        check_bar_count(((session_of(self, day), length) for day in range(len(self))), "to_bars")
        for day in range(len(self)):
            check_whole_bars(self, day, length, "width")
        bars = [day_in_bins(self, day, length) for day in range(len(self))]
        read_with = {"reader": self.kind, **self.read_with, "to_bars": width_text(length)}
        read_with["bars_seed"] = check_int("seed", seed, 0)
        return changed(
            self,
            times=[()] * len(self),
            sizes=None,
            bars=bars,
            kind="bars",
            read_with=read_with,
            lot=self.lot or observations(self).lot_on(0),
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
        pairs = {name: getattr(self, name)[chosen] for name in PAIRS}
        return rearranged(self, unrounded=None, **by_day, **pairs)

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
        return tables_as_html(outline(self), stock_table(self), left_out_table(self))

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {x: dict(state[x]) for x in ("left_out", "shares_left_out", "read_with")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Rebuild through the constructor, since pickling makes arrays writable again."""
        vars(self).update(vars(Events(**state)))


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
        return BarVolumes(events.groups, events.lot, events.bars)
    return EventTimes(
        events.groups, events.lot, events.times, events.sizes, events.kind == "events"
    )


def is_traded(events: Events) -> Bool[np.ndarray, " days"]:
    """Return whether each day has any event or any volume."""
    days = zip(events.times, events.bars, strict=True)
    return np.array([bool(bars.volume.any() if bars else len(times)) for times, bars in days])


def changed(events: Events, **changes: Any) -> Events:
    """A copy with other values for some fields, checked as new events are."""
    return Events(**events.__getstate__() | changes)


def rearranged(events: Events, **changes: Any) -> Events:
    """As `changed`, for values that are already those of checked events. No array is copied."""
    copy = object.__new__(Events)
    vars(copy).update(vars(events) | changes)
    for name in PAIRS:
        getattr(copy, name).flags.writeable = False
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


def left_out_table(events: Events) -> list[Row]:
    """Return a row for each reason to leave rows out, with their number and their shares."""
    return reason_rows(events.left_out, events.shares_left_out)


def describe(events: Events) -> str:
    """A table with a row for each stock, then the rows that were left out, by reason.

    "Trades / day" is the mean ± the sample standard deviation, and "Min" and "Max" are the
    trades on the least and the most active day.
    """
    check_events("events", events)
    return tables_as_text(stock_table(events), left_out_table(events), _notes(events))


def describe_briefly(events: Events) -> str:
    """`describe`, with a row for only the first few stocks."""
    return tables_as_text(stock_table(events), left_out_table(events), _notes(events), True)


def _notes(events: Events) -> list[str]:
    """Return a line on each auction that some day has, and one on all that was left out."""
    totals, rows = events.auctions.sum(0), sum(events.left_out.values())
    whole = totals.sum() + np.nansum(observations(events).day_shares())
    lines = [
        f"{name} auctions: {plural(len(days[days > 0]), 'day')}, {total / whole:.1%} of volume"
        for name, days, total in zip(("Opening", "Closing"), events.auctions.T, totals, strict=True)
        if total
    ]
    shares = sum(events.shares_left_out.values())
    return [*lines, f"Rows left out: {rows:,}" + f", with {amount(shares)} shares" * (shares > 0)]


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
