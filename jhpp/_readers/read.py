"""The public readers."""

import json
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Literal

import numpy as np

from jhpp._data.binning import Width, parse_width, width_text
from jhpp._data.calendars import as_table
from jhpp._data.cell_grid import own_bar_width
from jhpp._data.events import Events, rearranged
from jhpp._data.lots import Lot
from jhpp._data.session import ALL_DAY, REGULAR_HOURS, Clock, Session
from jhpp._readers.extras.lot_sizes import read_lots
from jhpp._readers.formats.decoding import check_encoding
from jhpp._readers.pipeline import assemble
from jhpp._readers.rows.lots import REASONS
from jhpp._readers.schema.options import DefaultSession, DefaultZone, check_options
from jhpp._utils.errors import DataWarning, InputError

Hours = Sequence[Clock] | Sequence[Sequence[Clock]]
Sectors = Mapping[str, str | tuple[str, ...]] | str | os.PathLike[str]
DateOrder = Literal["dmy", "mdy", "ymd"]

_REGULAR_HOURS, _ALL_DAY = DefaultSession(REGULAR_HOURS), DefaultSession(ALL_DAY)
_NOT_RECORDED = ("session", "timezone", "calendar", "lot")
_NEW_YORK = DefaultZone("America/New_York")


def read_trades(
    source: Any,
    *,
    session: Hours = _REGULAR_HOURS,
    timezone: str = _NEW_YORK,
    calendar: Any = None,
    stamp_timezone: str | None = None,
    cumulative: bool = False,
    close_window: Width | None = None,
    lot: Lot | os.PathLike[str] | str = 100,
    odd_lots: Literal["keep", "round", "drop"] = "keep",
    width: Width | None = None,
    sectors: Sectors | None = None,
    tags: Any = None,
    columns: Mapping[str, str | int | None] | None = None,
    symbols: str | Iterable[str] | None = None,
    date_order: DateOrder | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    seed: int = 0,
) -> Events:
    """Read trades as one day of events for each stock and date, sorted by group and then date.

    Vendors' layouts are recognised. Each time is moved at random by up to half the stamps'
    resolution, which breaks ties. `left_out` and `shares_left_out` on the result count what was
    not kept, by reason.

    Args:
        source: A file, a folder, a pandas or polars frame, or a list of these. A file is delimited
            text or Parquet, and may be compressed or in a zip archive.
        session: The open and the close, on the exchange's clock. Both are included. For a market
            with breaks, give a list of such pairs. A session that crosses midnight has the date
            of its close.
        timezone: The exchange's zone. Epochs and stamps with a zone are converted to it.
        calendar: A calendar of exchange_calendars, or its name, such as "XNYS". It gives the zone
            and each day's session. A `session` that is also given narrows its hours.
        stamp_timezone: The zone of stamps that are written without one, such as "UTC", if it is
            not the exchange's. Epochs then count on that zone's clock, as MetaTrader's do.
        cumulative: Whether the sizes are running totals, whose differences are to be taken.
        close_window: For files that flag no auction, such as "15min": the trades from the close
            to this long after it are the closing auction. By default, it is a large batch that
            follows the close on most days. See `Events.auctions`.
        lot: The shares in one lot. For coins, give a fraction such as 0.001. If it differs by
            symbol, give a mapping, or a CSV file with `symbol` and `lot`.
        odd_lots: For sizes that are not multiples of `lot`: "keep" counts every share, "drop"
            leaves those trades out as the paper does, and "round" rounds them at random.
        width: Such as "5min", to sum the trades into bars of that width, with their prices.
        sectors: Each symbol's sector, as a mapping or a CSV file with `symbol` and `sector`.
            For more levels, map to tuples, or add the columns `sector_2`, `sector_3` and so on.
        tags: A CSV file or a frame with `date`, `tag` and, optionally, `symbol`. Forecasts learn
            each tag's effect. It may name days to come, and breaks, such as "split 10:1".
        columns: Your names for the columns, such as `{"size": "qty"}`, or their positions from 0.
        symbols: Read only these stocks. The others' rows take no memory.
        date_order: For dates that read two ways, such as 03/04/2024.
        decimal: The decimal mark, for sizes that read two ways, such as 1.200.
        encoding: For text that is neither Unicode nor Windows-1252.
        seed: Fixes the jitter and the rounding.

    Raises:
        InputError: The message names the file, the line or column, and the fix.
    """
    return _read("trades", **locals())


def read_events(
    source: Any,
    *,
    session: Hours = _ALL_DAY,
    timezone: str | None = None,
    calendar: Any = None,
    stamp_timezone: str | None = None,
    cumulative: bool = False,
    lot: float = 1,
    sectors: Sectors | None = None,
    tags: Any = None,
    columns: Mapping[str, str | int | Sequence[str | int] | None] | None = None,
    groups: str | Iterable[str] | None = None,
    date_order: DateOrder | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    seed: int = 0,
) -> Events:
    """Read any log of events. Each group has every date from the first to the last, empty or not.

    The arguments that are not listed here are those of `read_trades`.

    Args:
        timezone: Epochs and stamps with a zone are converted to it. Without it, each stamp keeps
            the clock that it is written in, and epochs are in UTC.
        lot: The unit of size. Sizes are rounded to it at random, keeping the expected total.
        sectors: The names above each group in the tree.
        columns: `timestamp` is found by its name or its values, and `group` by its name. `group`
            may be a list of columns, from the top of the tree down. There are no sizes unless
            `size` is given. Without a group column, each file is a group, unless `group` is None.
            Rows whose group is blank are left out.
        groups: Read only these groups.

    Raises:
        InputError: The message names the file, the line or column, and the fix.
    """
    return _read("events", **locals())


def read_bars(
    source: Any,
    *,
    width: Width | None = None,
    stamped: Literal["start", "end"] | None = None,
    session: Hours = _REGULAR_HOURS,
    timezone: str = _NEW_YORK,
    calendar: Any = None,
    stamp_timezone: str | None = None,
    cumulative: bool = False,
    close_window: Width | None = None,
    lot: Lot | os.PathLike[str] | str = 100,
    sectors: Sectors | None = None,
    tags: Any = None,
    columns: Mapping[str, str | int | None] | None = None,
    symbols: str | Iterable[str] | None = None,
    date_order: DateOrder | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    seed: int = 0,
) -> Events:
    """Read volume by interval. A bar that is missing or blank has no volume.

    `bars` on the result holds the volumes as they were read, which the bursty model fits. For the
    paper's model each day stands as a few events, which is an approximation. A wide frame, with an
    index of times and a column for each symbol, or one symbol's Series, is read too.

    The arguments that are not listed are those of `read_trades`.

    Args:
        width: Such as `"15min"`. The default is the usual step between stamps. A row that is off
            that grid is added to the bar that holds it, and named in a warning.
        stamped: Which end of a bar its stamp marks. By default, the column's name tells, or the
            rows at the open and the close do.
        close_window: Such as "5min": the bars that start at the close, or less than this after it,
            are the closing auction.
        lot: The shares in one lot, for schedules. No volume is rounded to it.
        columns: The roles are `symbol`, `volume`, `price`, `open` and those of the time.

    Raises:
        InputError: The message names the file, the line or column, and the fix.
    """
    return _read("bars", **locals())


def read_like(source: Any, fitted: Events, is_night: bool = False, **changes: Any) -> Events:
    """Read more days as the fitted ones were read, but with no sectors and no tags.

    What was inferred from the fit's own files, such as the order of a date, holds for these too.
    """
    options = dict(fitted.read_with)
    kind, summed = options.pop("reader", fitted.kind) or "trades", options.pop("to_bars", None)
    inferred, seed = options.pop("inferred", {}), options.pop("bars_seed", 0)
    options = {x: y for x in ("calendar", "timezone", "lot") if (y := getattr(fitted, x))} | options
    if fitted.session and not (fitted.calendar and fitted.read_with):
        options["session"] = fitted.session
    if kind == "bars" and not summed and (width := own_bar_width(fitted)):
        options.setdefault("width", width_text(width))
    if not fitted.read_with and REASONS["drop"] in fitted.left_out:  # Format 1 kept no options.
        options["odd_lots"] = "drop"
    if kind == "events" and "symbols" in changes:
        changes["groups"] = changes.pop("symbols")
    readers: dict[str, Any] = {"events": read_events, "bars": read_bars, "trades": read_trades}
    usual = readers[kind].__kwdefaults__
    if unknown := sorted(changes.keys() - usual.keys()):
        raise InputError(f"The fit is of {kind}, which take no {unknown[0]}=. Leave it out.")
    arguments = usual | {x: y for x, y in options.items() if x in usual} | changes
    arguments |= {"sectors": None, "tags": None, "inferred": inferred, "is_night": is_night}
    events = _read(kind, source, **arguments)
    return events.to_bars(summed, seed=seed) if summed else events


def _read(kind: str, source: Any, sectors: Any, tags: Any, **arguments: Any) -> Events:
    later = {name: arguments.pop(name) for name in ("inferred", "is_night") if name in arguments}
    lot = read_lots(arguments["lot"], check_encoding(arguments["encoding"]), arguments["decimal"])
    options = check_options(kind, **arguments | {"lot": lot})._replace(**later)
    events, notes = assemble(source, sectors, tags, arguments["lot"], options)
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=3)
    recorded = _recorded(kind, sectors, tags, arguments | dict(events.read_with))
    return rearranged(events, read_with=recorded)


def _recorded(kind: str, sectors: Any, tags: Any, arguments: dict[str, Any]) -> Mapping[str, Any]:
    """The arguments that later days need and that `Events` has no field for, as JSON holds them."""
    found = {
        name: value for name, value in arguments.items() if value and name not in _NOT_RECORDED
    }
    if not isinstance(session := arguments["session"], DefaultSession | None):
        found["session"] = Session.parse(session).clock
    if not isinstance(calendar := arguments["calendar"], str | None):
        found["calendar"] = as_table(calendar)
    for name in found.keys() & {"width", "close_window"}:
        found[name] = width_text(parse_width(found[name], name))
    for name, path in {"sectors": sectors, "tags": tags}.items():
        if isinstance(path, str | os.PathLike):
            found[name] = os.path.abspath(os.path.expanduser(path))
    text = json.dumps({"reader": kind} | found, default=_as_json)
    return MappingProxyType(json.loads(text))


def _as_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.generic):
        return value.item()
    return list(value) if isinstance(value, Iterable) else str(value)
