"""This module validates and parses the arguments of the readers."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from jhpp._data.binning import parse_width
from jhpp._data.calendars import CalendarHours, FixedHours, Hours
from jhpp._data.lots import Lot, as_lot, lot_of
from jhpp._data.session import Session, parse_zone
from jhpp._readers.formats.decoding import check_encoding
from jhpp._readers.parsers.conventions import DATE_ORDERS, DECIMAL_MARKS
from jhpp._readers.parsers.names import normal
from jhpp._readers.parsers.times import TIME_ROLES
from jhpp._utils.errors import InputError
from jhpp._utils.validation import flag, is_integer, one_of

Overrides = Mapping[str, str | int | None]
"""This is the user's `columns=`. It maps a role to a column's name or position, or to None."""

_NUMBERS = ("id", "original_id")
ROLES = {
    "trades": ("symbol", "suffix", "size", *TIME_ROLES, "price", "cond", "corr", "type", *_NUMBERS),
    "events": ("group", "size", *TIME_ROLES),
    "bars": ("symbol", "size", "price", "open", *TIME_ROLES),
}


class DefaultZone(str):
    """This marks the default zone. A calendar's zone overrides it, but not a zone that is given."""


class DefaultSession(tuple[str, str]):
    """This marks the default session, which a calendar's session overrides."""


class ReadOptions(NamedTuple):
    """These are a reader's arguments, validated and parsed. Widths are in nanoseconds.

    Attributes:
        kind: "trades", "events" or "bars".
        session: The session that the user gave, or None if they left the default.
        width: The width of the bars that are read, or that trades are summed into.
        is_live: Whether the source is a live feed, which may have no rows, and in which a blank
            volume has not arrived yet.
        is_night: Whether this is a nightly update. Stamps that are hours off then raise no error,
            because the update's own checks hold that stock back.
        inferred: The conventions, such as the date order, inferred from the fit's own files.
        identifies: Whether to hash each row's other cells, to tell duplicates from real ties.
    """

    kind: str
    hours: Hours
    session: Session | None
    overrides: Overrides
    wanted: frozenset[str] | None
    lot: Lot
    odd_lots: str
    date_order: str | None
    decimal: str | None
    encoding: str | None
    seed: int
    stamp_zone: ZoneInfo | None
    cumulative: bool
    width: int | None = None
    stamped: str | None = None
    close_window: int | None = None
    is_live: bool = False
    is_night: bool = False
    inferred: Mapping[str, Any] = {}
    identifies: bool = False

    def lot_of(self, name: tuple[str, ...]) -> float:
        return lot_of(self.lot, name)

    @property
    def gives_bars(self) -> bool:
        return self.kind == "bars" or self.width is not None

    @property
    def has_sizes(self) -> bool:
        return self.kind != "events" or self.overrides.get("size") is not None

    @property
    def keeps_all_rows(self) -> bool:
        """Return whether rows outside the session, or of size 0, are needed to read the rest."""
        return self.kind == "bars" or self.cumulative

    @property
    def member(self) -> str:
        """Return the word that messages use for what a day belongs to: "group" or "symbol"."""
        return "group" if self.kind == "events" else "symbol"


def check_options(
    kind: str,
    *,
    session: Any,
    timezone: Any,
    calendar: Any,
    lot: Any,
    columns: Any,
    date_order: Any,
    decimal: Any,
    encoding: Any,
    seed: Any,
    stamp_timezone: Any,
    odd_lots: Any = "round",
    symbols: Any = None,
    groups: Any = None,
    cumulative: Any = False,
    width: Any = None,
    stamped: Any = None,
    close_window: Any = None,
) -> ReadOptions:
    """Check a reader's arguments, which are passed under their own names."""
    if not is_integer(seed):
        raise InputError(f"seed must be a whole number, such as 0, not {seed!r}.")
    hours = _hours(session, timezone, calendar, needs_zone=kind != "events")
    if stamp_timezone is not None and hours.zone is None:
        raise InputError("stamp_timezone= needs timezone= too: the zone to convert the stamps to.")
    overrides = check_overrides(columns, kind)
    if flag("cumulative", cumulative) and kind == "events" and overrides.get("size") is None:
        raise InputError(
            'cumulative=True needs the totals\' column: pass columns={"size": "NAME"}.'
        )
    return ReadOptions(
        kind=kind,
        hours=hours,
        session=None if isinstance(session, DefaultSession | None) else Session.parse(session),
        overrides=overrides,
        wanted=_wanted(groups, "groups") or _wanted(symbols, "symbols"),
        lot=as_lot(lot),
        odd_lots=one_of("odd_lots", odd_lots, ("drop", "round", "keep")),
        date_order=None if date_order is None else one_of("date_order", date_order, DATE_ORDERS),
        decimal=None if decimal is None else one_of("decimal", decimal, DECIMAL_MARKS),
        encoding=check_encoding(encoding),
        seed=int(seed),
        stamp_zone=None if stamp_timezone is None else parse_zone(stamp_timezone, "stamp_timezone"),
        cumulative=bool(cumulative),
        width=None if width is None else parse_width(width, "width"),
        stamped=None if stamped is None else one_of("stamped", stamped, ("start", "end")),
        close_window=None if close_window is None else parse_width(close_window, "close_window"),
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


def check_overrides(columns: Any, kind: str) -> Overrides:
    """Check `columns=`. Several columns for `group` become the roles `group`, `group 2`, etc."""
    example = 'such as columns={"size": "qty"}'
    if not isinstance(columns, Mapping | None):
        raise InputError(f"columns must map roles to the names of your columns, {example}.")
    overrides = {}
    for role, value in (columns or {}).items():
        role = "size" if role == size_role(kind) else role
        if role not in ROLES[kind]:
            raise InputError(
                f"columns: {role!r} is not a role. The keys are {', '.join(ROLES[kind])}, "
                f"and the values are your columns' names, {example}."
            )
        is_levels = role == "group" and isinstance(value, list | tuple) and value
        for level, name in enumerate(value if is_levels else [value], 1):
            may_lack = not is_levels and (role != "size" or kind == "events")
            if not (isinstance(name, str) or is_position(name) or (name is None and may_lack)):
                raise InputError(
                    f"columns: {role!r} needs a column's name, not {name!r}, {example}."
                )
            overrides[role if level == 1 else f"{role} {level}"] = name
    return overrides


def size_role(kind: str) -> str:
    """Return the name by which users know the role `size`, which is "volume" for bars."""
    return "volume" if kind == "bars" else "size"


def is_position(name: Any) -> bool:
    return is_integer(name) and name >= 0
