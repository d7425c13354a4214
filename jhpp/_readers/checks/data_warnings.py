"""This module warns of signs that the days were read as asked, but perhaps not as meant."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from jhpp._data.binning import width_text
from jhpp._data.events import Events
from jhpp._data.session import MINUTE, Session, clock_text, date_of
from jhpp._readers.checks.partial_days import warn_of_empty_ends, warn_of_partial_days
from jhpp._readers.rows.grouping import DayRows, SourceRows, by_stock
from jhpp._readers.rows.lots import lot_warnings
from jhpp._readers.rows.row_filter import CLOSED
from jhpp._readers.schema.options import ReadOptions
from jhpp._utils.text import format_list

_MIN_ROWS = 20
_MIN_BREAK = 45 * MINUTE


def about_days(rows: SourceRows, events: Events, options: ReadOptions) -> Iterator[str]:
    """Yield every warning about the days. `rows` are as they were before jitter and rounding."""
    days, usual = rows.days, Session.parse(events.session)
    yield from _rows_left_out(events.left_out)
    yield from _beyond_the_calendar(usual, options)
    is_apart = not any(table.holds_auctions for table in rows.tables.values())
    if options.close_window and is_apart and not events.auctions[:, 1].any():
        yield (
            f"No row is within {width_text(options.close_window)} after the close, so there is no "
            "closing auction. Give a longer close_window=, or check session=."
        )
    if options.kind != "bars":
        yield from _repeated_days([day for day in days if day[:2] not in rows.copied])
    yield from _similar_names(days, options.member)
    yield from _numbered_files(rows, options.member)
    yield from lot_warnings(rows, options)
    if not rows.hints:  # The wrong zone or session would explain these.
        yield from warn_of_partial_days(events)
        yield from warn_of_empty_ends(events) if options.kind == "bars" else ()
    if options.kind == "events":
        yield from _long_silence(days)
    if options.kind == "trades":
        if options.hours.calendar is None:
            yield from _unused_hours(days, usual)
        yield from _evenly_spaced(days)


def _rows_left_out(left_out: Mapping[str, int]) -> Iterator[str]:
    if (closed := left_out.get(CLOSED, 0)) >= _MIN_ROWS:
        yield f"{closed:,} rows are on days when the calendar has no session. Check calendar=."


def _beyond_the_calendar(usual: Session, options: ReadOptions) -> Iterator[str]:
    if (asked := options.session) and (asked.open < usual.open or asked.close > usual.close):
        yield (
            f"The session, {asked}, reaches beyond the hours of {options.hours.calendar}, so only "
            f"{usual} was read. To read all of it, leave calendar= out."
        )


def _repeated_days(days: list[DayRows]) -> Iterator[str]:
    if day := next((day for day in days if len(day.sources) > 1), None):
        yield (
            f"{'/'.join(day.name)} on {date_of(day.day)} is in more than one source "
            f"({format_list(day.sources)}), and the rows were added together. If one is a copy, "
            "leave it out."
        )


def _similar_names(days: list[DayRows], member: str) -> Iterator[str]:
    spellings = defaultdict(set)
    for name in {"/".join(day.name) for day in days}:
        spellings[unicodedata.normalize("NFKC", name).casefold().strip(".")].add(name)
    if names := sorted(
        " and ".join(map(ascii, sorted(s))) for s in spellings.values() if len(s) > 1
    ):
        yield (
            f"The {member}s {format_list(names)} look alike, and were kept apart. "
            "If they are the same, spell it one way."
        )


def _numbered_files(rows: SourceRows, member: str) -> Iterator[str]:
    """Warn of stocks named after files that differ only in numbers and cover successive dates."""
    named = {table.default_name for table in rows.tables.values()}
    spans = defaultdict(list)
    for name, days in by_stock(day for day in rows.days if day.name in named).items():
        spans[re.sub(r"[\d\W_]+", "", name[-1])].append((days[0].day, days[-1].day, name[-1]))
    for own in map(sorted, spans.values()):
        if len(own) > 1 and all(a[1] <= b[0] and a[0] < b[1] for a, b in pairwise(own)):
            yield (
                f"The {member}s {format_list(name for *_, name in own)} are named after their "
                "files, and their dates follow each other. If they are one, name the files as in "
                f"XYZ_2024-01.csv, or add a {member} column."
            )


def _long_silence(days: list[DayRows]) -> Iterator[str]:
    dates = np.unique([day.day for day in days])
    gaps = np.diff(dates)
    if len(gaps) and gaps.max() > max(366, gaps.sum() / 2):
        before, after = map(date_of, dates[gaps.argmax() :][:2])
        yield (
            f"There are no events between {before} and {after}, and each day between them is "
            "kept as an empty day. If a date is wrong, correct or remove its row."
        )


def _unused_hours(days: list[DayRows], session: Session) -> Iterator[str]:
    if session.open < 0 and max(day.clocks[-1] for day in days if len(day.clocks)) < 0:
        yield (
            f"The session, {session}, runs past midnight, and no trade does. If that is a "
            "mistake, write session= on a 24-hour clock."
        )
    if sum(len(day.clocks) for day in days) < 10 * _MIN_ROWS:
        return
    minutes = np.arange(session.open, session.close + MINUTE, MINUTE)
    is_used = ~session.holds(minutes[:-1] + MINUTE // 2)
    for day in days:
        is_used |= np.diff(np.searchsorted(day.clocks, minutes)) > 0
    used = minutes[:-1][is_used]
    gaps = np.diff(used)
    if len(gaps) and gaps.max() > max(_MIN_BREAK, 20 * np.median(gaps)):
        start, end = map(clock_text, used[gaps.argmax() :][:2])
        yield (
            f"No day has a trade between {start} and {end}. If the market has a break, pass "
            "calendar=, or give session= as a list of the stretches when it is open."
        )


def _evenly_spaced(days: list[DayRows]) -> Iterator[str]:
    gaps = np.concatenate([np.diff(day.clocks[:100]) for day in days])
    step = gaps.min() if len(gaps) >= _MIN_ROWS else 0
    if step and step % MINUTE == 0 and np.mean(gaps == step) > 0.9:
        yield (
            f"The rows are exactly {step // MINUTE} min apart, so they look like bars, not trades. "
            "Each was read as one trade. If they are bars, read them with read_bars."
        )
