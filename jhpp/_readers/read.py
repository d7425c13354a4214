"""The public readers."""

import json
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Literal

import numpy as np

from jhpp._data.binning import Width, parse_width, width_text
from jhpp._data.events import Events, rearranged
from jhpp._data.session import ALL_DAY, REGULAR_HOURS, Clock, Session
from jhpp._readers.options import DefaultSession, DefaultZone, check_options
from jhpp._readers.pipeline import assemble
from jhpp._utils.errors import DataWarning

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
    lot: float = 100,
    odd_lots: Literal["drop", "round", "keep"] = "drop",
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
    resolution, which breaks ties. `left_out` on the result counts the rows not kept, by reason.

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
            not the exchange's.
        cumulative: Whether the sizes are running totals, whose differences are to be taken.
        close_window: For files that flag no auction, such as "15min": the trades after the close,
            and within this time of it, are the closing auction. See `Events.auctions`.
        lot: The shares in one lot. For coins, give a fraction such as 0.001.
        odd_lots: For sizes that are not multiples of `lot`: "drop" leaves them out, and "round"
            rounds them up or down at random, keeping the expected volume. With `width`, "keep"
            counts every share, as a forecast should.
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
    lot: float = 100,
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
        columns: The roles are `symbol`, `volume`, `price` and those of the time.

    Raises:
        InputError: The message names the file, the line or column, and the fix.
    """
    return _read("bars", **locals())


def _read(kind: str, source: Any, sectors: Any, tags: Any, **arguments: Any) -> Events:
    events, notes = assemble(source, sectors, tags, check_options(kind, **arguments))
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=3)
    return rearranged(events, read_with=_recorded(kind, sectors, tags, arguments))


def _recorded(kind: str, sectors: Any, tags: Any, arguments: dict[str, Any]) -> Mapping[str, Any]:
    """The arguments that later days need and that `Events` has no field for, as JSON holds them."""
    found = {
        name: value for name, value in arguments.items() if value and name not in _NOT_RECORDED
    }
    if not isinstance(session := arguments["session"], DefaultSession | None):
        found["session"] = Session.parse(session).clock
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
