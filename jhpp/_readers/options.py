"""What a user asked of a reader, checked."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from jhpp._data.binning import parse_width
from jhpp._data.calendars import CalendarHours, FixedHours, Hours
from jhpp._data.limits import MAX_SIZE
from jhpp._data.session import Session, parse_zone
from jhpp._readers.column_mapping import Overrides, check_overrides
from jhpp._readers.formats.decoding import check_encoding
from jhpp._readers.parsers.conventions import DATE_ORDERS, DECIMAL_MARKS
from jhpp._readers.parsers.names import normal
from jhpp._utils.errors import InputError
from jhpp._utils.validation import is_integer, one_of


class DefaultZone(str):
    """A default that gives way to a calendar's, as the same value from a user does not."""


class DefaultSession(tuple[str, str]):
    """The same, for the session."""


class Request(NamedTuple):
    kind: str  # "trades", "events" or "bars"
    hours: Hours
    session: Session | None  # None if the default was left
    overrides: Overrides
    wanted: frozenset[str] | None
    lot: int
    odd_lots: str
    date_order: str | None
    decimal: str | None
    encoding: str | None
    seed: int
    width: int | None = None  # of the bars, or of those that trades are summed into
    stamped: str | None = None

    @property
    def gives_bars(self) -> bool:
        return self.kind == "bars" or self.width is not None

    @property
    def member(self) -> str:
        """What a day belongs to."""
        return "group" if self.kind == "events" else "symbol"


def make_request(
    kind: str,
    *,
    session: Any,
    timezone: Any,
    calendar: Any,
    lot: Any,
    odd_lots: Any,
    wanted: Any,
    columns: Any,
    date_order: Any,
    decimal: Any,
    encoding: Any,
    seed: Any,
    width: Any = None,
    stamped: Any = None,
) -> Request:
    if not is_integer(lot) or not 1 <= lot <= MAX_SIZE:
        raise InputError(f"lot must be a whole number, 1 or more, not {lot!r}.")
    if not isinstance(odd_lots, str) or odd_lots not in ("drop", "round"):
        raise InputError(f'odd_lots must be "drop" or "round", not {odd_lots!r}.')
    if not is_integer(seed):
        raise InputError(f"seed must be a whole number, such as 0, not {seed!r}.")
    return Request(
        kind=kind,
        hours=_hours(session, timezone, calendar, needs_zone=kind != "events"),
        session=None if isinstance(session, DefaultSession | None) else Session.parse(session),
        overrides=check_overrides(columns, kind),
        wanted=_wanted(wanted, "groups" if kind == "events" else "symbols"),
        lot=int(lot),
        odd_lots=odd_lots,
        date_order=None if date_order is None else one_of("date_order", date_order, DATE_ORDERS),
        decimal=None if decimal is None else one_of("decimal", decimal, DECIMAL_MARKS),
        encoding=check_encoding(encoding),
        seed=int(seed),
        width=None if width is None else parse_width(width, "width"),
        stamped=None if stamped is None else one_of("stamped", stamped, ("start", "end")),
    )


def _hours(session: Any, timezone: Any, calendar: Any, needs_zone: bool) -> Hours:
    if calendar is None:
        zone = None if timezone is None and not needs_zone else parse_zone(timezone)
        return FixedHours(Session.parse(session), zone)
    return CalendarHours(
        calendar,
        None if isinstance(session, DefaultSession | None) else Session.parse(session),
        None if isinstance(timezone, DefaultZone | None) else parse_zone(timezone),
    )


def _wanted(names: Any, option: str) -> frozenset[str] | None:
    if names is None:
        return None
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not listed or not all(isinstance(name, str) for name in listed):
        raise InputError(
            f'{option} must be a name or a list of names, such as ["AAPL"], not {names!r}.'
        )
    return frozenset(map(normal, listed))
