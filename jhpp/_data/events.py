"""This module defines `Events`, the checked and read-only data that the rest of jhpp works on."""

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
"""These fields say how the days were read, and apply to all of them."""

BY_DAY = ("times", "sizes", "groups", "dates", "sessions", "bars")
"""These fields are tuples with one entry for each day."""

PAIRS = ("auctions", "prices", "outside")
"""These fields are arrays with two numbers for each day, for its open and its close."""

NO_TIMES = np.frombuffer(b"")
"""A day of bars has this empty, read-only array as its times."""

Date = datetime.date | str


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Events:
    """This holds days of trades, bars or other events, for one stock or for many.

    A *day* is one stock's session on one date, and `len` counts the days. Each event has a time
    from 0 at the open to 1 at the close, with any breaks taken out, and may have a size in *lots*.
    A lot is 100 shares unless the reader was given another. Days of bars hold their volumes in
    `bars`, and have no times or sizes.

    Build one with `read_trades`, `read_bars`, `read_events`, `simulate` or `Events.from_arrays`. It
    cannot be changed, and its arrays are read-only.

    Attributes:
        times: For each day, an array of its events' times in increasing order, from 0 to 1.
        sizes: For each day, an array of its events' sizes in lots, so that 37 shares are 0.37 lots
            of 100. Each day's entry is None if the events have no sizes.
        groups: For each day, its path of names from the top of the tree down, such as
            `("tech", "AAPL")`.
        dates: For each day, its `datetime.date`, or None.
        untraded: The paths of the stocks that have a sector but no days, such as those that the
            reader's `sectors` lists and that have no trades.
        left_out: A mapping from each reason for leaving rows of the source out, such as
            `"outside the session"`, to the number of those rows.
        shares_left_out: A mapping from the same reasons to the shares in those rows, where their
            sizes were read.
        session: An ordinary day's hours on the clock, such as `("09:30", "16:00")`, or None if they
            are unknown. The start and end of each break lie between the open and the close.
        sessions: For each day, its own hours in the same form. A calendar may make them shorter
            than an ordinary day's.
        timezone: The time zone of the clock, such as `"America/New_York"`, or None if it is
            unknown.
        calendar: The name of the exchange calendar that gave the sessions, or None.
        lot: The number of shares in one lot, a mapping from each symbol to that number, or None if
            it is unknown.
        kind: `"trades"`, `"events"` or `"bars"`, or None if it is unknown. It chooses the words in
            figures and tables.
        bars: For each day of bars, a named tuple of three arrays, and otherwise None. `edges` holds
            the bars' boundaries from 0 to 1, `volume` their shares, and `price` their prices or
            NaN. Such a day has no times, except in a fit of the paper's model, where its times are
            pseudo-events that are spaced to follow the volume.
        auctions: An array shaped (days, 2) with the shares in each day's opening and closing
            auction, or 0 where there is none. `times`, `sizes` and `bars` hold only the continuous
            session.
        prices: An array shaped (days, 2) with each day's first and last price, or NaN where it is
            unknown.
        outside: An array shaped (days, 2) with the shares that were left out before each day's open
            and after its close.
        tags: Labels of past and future dates, such as Fed days or splits. Each is a named tuple of
            a `date`, a `tag` and a `symbol`, which is None if the tag applies to every stock.
        read_with: The reader's other arguments, with which the `jhpp update` command reads later
            days.
        unrounded: The same events with their exact sizes. It is set only on the copy in whole lots
            that a model uses, and is otherwise None.

    Examples:
        >>> events = jhpp.simulate(like="pzza")
        >>> events
        <Events: 21 days, 12,659 events, with sizes, PZZA, 2013-01-02 to 2013-01-31>
        >>> events.groups[0], events.dates[0], events.session, events.lot
        (('PZZA',), datetime.date(2013, 1, 2), ('09:30', '16:00'), 100)
        >>> max(len(times) for times in events.times)  # the trades on the busiest day
        1127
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
        """Build events from lists that have one entry for each day.

        The values are checked and copied. The days keep their order and may be empty, and each
        day's events are sorted by time.

        Args:
            times: For each day, an array of times from 0 at the open to 1 at the close, in any
                order.
            sizes: For each day, an array with the size of each event, as a whole number of lots, 1
                or more. By default, the events have no sizes.
            groups: For each day, the name of its stock, or a path of names from the top of the tree
                down, such as `("tech", "AAPL")`. Every path must have the same length. By default,
                all the days belong to one unnamed stock.
            dates: For each day, a `datetime.date` or text such as `"2024-01-31"`. By default, the
                days have no dates.
            session: The clock times that 0 and 1 stand for, such as `("09:30", "16:00")`, or a list
                of such pairs for a market with breaks. By default, the events have no clock.

        Returns:
            An `Events` with one day for each entry of `times`.

        Raises:
            InputError: A value is invalid, or the lists differ in length. The message names the
                day, the cause and the fix.

        Examples:
            >>> events = jhpp.Events.from_arrays(
            ...     times=[[0.9, 0.1, 0.5], [0.25]],
            ...     sizes=[[3, 1, 2], [10]],
            ...     groups=["XYZ", "XYZ"],
            ...     dates=["2024-01-02", "2024-01-03"],
            ...     session=("09:30", "16:00"),
            ... )
            >>> events.to_clock(events.times[0]), events.sizes[0].tolist()
            (['10:09', '12:45', '15:21'], [1, 2, 3])
        """
        return cls(times=times, sizes=sizes, groups=groups, dates=dates, session=session)

    @property
    def has_sizes(self) -> bool:
        """This is True if the events have sizes, and False if they have only times or are bars."""
        return self.sizes[0] is not None

    def to_bars(self, width: Width, *, seed: int = 0) -> Events:
        """Sum the volume into bars of one width, as `read_bars` would have read it.

        Bars are quick to fit however many trades they hold. Bars that are summed from trades have
        no prices, so give `width` to `read_trades` instead if you need them.

        Args:
            width: The width of a bar, from a second to a day, as text such as `"15min"` or a
                `datetime.timedelta`. Bars start at the open, and again after each break. If the
                events are already bars, the new bars must not split them.
            seed: The seed of the pseudo-events, which are the few times a day that the paper's
                model fits in place of bars. It does not change the volumes.

        Returns:
            An `Events` of the same days, whose `bars` hold the volume in shares.

        Raises:
            InputError: The width is invalid, would split a bar, or would give over 50 million bars.

        Examples:
            >>> events = jhpp.simulate(like="pzza")
            >>> first_day = events.to_bars("30min").bars[0]
            >>> print(len(first_day.volume), first_day.volume.sum() == 100 * events.sizes[0].sum())
            13 True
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
        """Return the days that meet all the given conditions.

        Give at least one condition. `left_out` and `shares_left_out` still describe the whole
        source.

        Args:
            days: An index, a list of indices, a slice or a Boolean mask of the days to keep. The
                result follows the order of the indices.
            symbols: A name or a list of names of the stocks to keep. A sector's name keeps all its
                stocks.
            dates: A date or a list of dates to keep, each a `datetime.date` or text such as
                `"2024-01-31"`.
            start: The first date to keep, inclusive.
            end: The last date to keep, inclusive.

        Returns:
            An `Events` of the chosen days.

        Raises:
            InputError: No day meets the conditions, a symbol is unknown, or dates are asked of days
                that have none.

        Examples:
            >>> events = jhpp.simulate(like="pzza")
            >>> train, test = events.select(end="2013-01-24"), events.select(start="2013-01-25")
            >>> len(train), len(test)
            (16, 5)
            >>> len(events.select([date.weekday() == 4 for date in events.dates]))  # the Fridays
            4
        """
        chosen = chosen_days(self.groups, self.dates, days, symbols, dates, start, end)
        by_day = {x: tuple(map(getattr(self, x).__getitem__, chosen)) for x in BY_DAY}
        pairs = {name: getattr(self, name)[chosen] for name in PAIRS}
        return rearranged(self, unrounded=None, **by_day, **pairs)

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each event or bar, in a layout that the readers accept.

        The auctions have no rows.

        Returns:
            A frame with these columns.

            - `symbol` is the stock, if the days have names. A log of events has `group` instead.
            - `sector`, `sector_2` and so on are any levels above the stock, from the top down.
            - `date` is the session's date, and `timestamp` is the event's time or the bar's start,
              in the events' time zone. Days with no dates have their index `day` and the time `t`,
              from 0 to 1, instead.
            - `size` is a trade's size in shares, if the events have sizes. Bars have `volume`, in
              shares, and `price` instead.

        Examples:
            >>> trades = jhpp.simulate(like="pzza").to_frame()
            >>> list(trades.columns), len(trades)
            (['symbol', 'date', 'timestamp', 'size'], 12659)
            >>> daily_volume = trades.groupby("date")["size"].sum()
        """
        return as_frame(self, observations(self), [session_of(self, x) for x in range(len(self))])

    def to_clock(self, x: ArrayLike, *, day: int | None = None) -> list[str]:
        """Convert times from 0 at the open to 1 at the close into times on the exchange's clock.

        Args:
            x: A time or a list of times, from 0 to 1.
            day: The index of the day whose session to use, which matters on a half day. The default
                is an ordinary day's session.

        Returns:
            A list with each time as text, rounded to the second. Zero seconds are left off.

        Raises:
            InputError: The events have no session, or a time is outside the range from 0 to 1.

        Examples:
            >>> jhpp.simulate(like="pzza").to_clock([0, 0.25, 0.5, 1])
            ['09:30', '11:07:30', '12:45', '16:00']
        """
        clocks = self._session_of(day).to_clocks(arrays.as_times(x))
        return [clock_text((clock + SECOND // 2) // SECOND * SECOND) for clock in clocks]

    def from_clock(
        self, clocks: Clock | Iterable[Clock], *, day: int | None = None
    ) -> Float[np.ndarray, " x"]:
        """Convert times on the exchange's clock into times from 0 at the open to 1 at the close.

        This is the inverse of `to_clock`. Time stands still during a break, so every clock time in
        one break gives the same number.

        Args:
            clocks: A time or a list of times, each a `datetime.time` or text such as `"10:30"`.
            day: The index of the day whose session to use, which matters on a half day. The default
                is an ordinary day's session.

        Returns:
            An array with one number from 0 to 1 for each time.

        Raises:
            InputError: The events have no session, or a time is outside it.

        Examples:
            >>> with_lunch = [("09:00", "11:30"), ("12:30", "15:00")]
            >>> events = jhpp.Events.from_arrays([[0.5]], session=with_lunch)
            >>> events.from_clock(["10:15", "11:30", "12:00", "15:00"]).tolist()
            [0.25, 0.5, 0.5, 1.0]
        """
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
    """Return a view of the days that handles either the times of events or the volumes of bars."""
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
    """Return a copy with new values for some fields, and check it as the constructor does."""
    return Events(**events.__getstate__() | changes)


def rearranged(events: Events, **changes: Any) -> Events:
    """Return a copy with new values that are already checked, without copying any array."""
    copy = object.__new__(Events)
    vars(copy).update(vars(events) | changes)
    for name in PAIRS:
        getattr(copy, name).flags.writeable = False
    return copy


def outline(events: Events) -> str:
    """Describe the days, the amount of data, the groups and the dates in one line."""
    parts = [plural(len(events), "day"), observations(events).outline()]
    names = ["/".join(group) for group in dict.fromkeys(events.groups) if group]
    if names:
        parts.append(names[0] if len(names) == 1 else plural(len(names), "group"))
    if dates := sorted({date for date in events.dates if date}):
        parts.append(f"{dates[0]} to {dates[-1]}" if len(dates) > 1 else str(dates[0]))
    return ", ".join(parts)


def stock_table(events: Events) -> list[Row]:
    """Return a header and a row for each stock, laid out as in the paper's Table 1."""
    return stock_rows(observations(events), events.groups)


def left_out_table(events: Events) -> list[Row]:
    """Return a header, and the number of rows and shares that were left out for each reason."""
    return reason_rows(events.left_out, events.shares_left_out)


def describe(events: Events) -> str:
    """Summarise each stock as the paper's Table 1 does, and count the rows that were left out.

    For trades, "Trades / day" is the mean ± the sample standard deviation of the daily counts.
    "Min" and "Max" are the counts on the least and the most active day, and "Single lot" is the
    share of trades that are exactly one lot. For bars, the table gives the number of bars, the
    number of empty ones, and the daily volume in shares.

    Args:
        events: The trades, bars or other events to summarise.

    Returns:
        The table as text to print, with a row for each stock. It is followed by any auctions' share
        of the volume, and by the rows and shares that reading left out, by reason.

    Examples:
        >>> print(jhpp.describe(jhpp.simulate(like="pzza")))
        Stock  Days  Trades  Trades / day  Min    Max  Single lot
        PZZA     21  12,659     603 ± 233  303  1,127      9...%
        <BLANKLINE>
        Rows left out: 0
    """
    check_events("events", events)
    return tables_as_text(stock_table(events), left_out_table(events), _notes(events))


def describe_briefly(events: Events) -> str:
    """Return the text of `describe`, with rows for only the first few stocks."""
    return tables_as_text(stock_table(events), left_out_table(events), _notes(events), True)


def _notes(events: Events) -> list[str]:
    """Return a line for each kind of auction that has volume, and a count of the rows left out."""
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
    """Return the session of a day, or of an ordinary day if `day` is None.

    Events with no clock get 09:30 to 16:00, or the whole 24 hours if they are a log of events.
    """
    own = events.session if day is None else events.sessions[day]
    return Session.parse(own or (ALL_DAY if events.kind == "events" else REGULAR_HOURS))


def days_by_session(
    events: Events, days: Iterable[int] | None = None
) -> list[tuple[Session, list[int]]]:
    """Group the given days, or by default all the days, by their session."""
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
    """Sum a day's shares into bins of `width` nanoseconds, unless that would split its bars.

    In that case, the bars are returned as they are.
    """
    session = session_of(events, day)
    return observations(events).in_bins(day, edges_of(session, session.bins(width)))
