"""This module defines the public readers of trades, bars and other logs of events."""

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
    """Read trades from files or frames, as one day of events for each stock and date.

    The plain layout has the columns `symbol`, `timestamp` and `size`. The layouts of TAQ, Polygon,
    Alpaca, Databento, LEAN, LOBSTER, Binance, B3, NinjaTrader and MetaTrader are recognised too.
    Without a symbol column, the stock is named after its file.

    Cancelled trades, repeated prints and rows outside the session are left out, and the result's
    `left_out` and `shares_left_out` count them by reason. Auctions are kept apart, in its
    `auctions`. To break ties, each time is moved at random by up to half the timestamps'
    resolution. A `DataWarning` reports anything suspicious, such as a day that ends early.

    Args:
        source: A file, a folder, a pattern such as `"*.csv"`, a pandas or polars frame, or a list
            of these. Folders are read with their subfolders. A file is Parquet or delimited text,
            and may be compressed with gzip, bzip2, xz or zstd, or be in a zip archive.
        session: The open and the close on the exchange's clock, both inclusive. The default is
            `("09:30", "16:00")`, or the hours of `calendar`. For a market with breaks, give a list
            of such pairs. A session that crosses midnight has the date of its close.
        timezone: The exchange's time zone, as an IANA name. The default is `"America/New_York"`, or
            the zone of `calendar`. Unix times and timestamps that have a zone are converted to it.
        calendar: A calendar from the package exchange_calendars, or its name, such as `"XNYS"`. It
            gives the time zone, the holidays and each day's hours, including half days. A `session`
            that is also given narrows those hours. By default, every day has the same hours.
        stamp_timezone: The time zone of timestamps that are written without one, such as `"UTC"`.
            Unix times then count on that zone's clock, as MetaTrader's do. The default is the
            exchange's zone.
        cumulative: Whether the sizes are running totals of the day's volume. Each trade's size is
            then the rise from the row before.
        close_window: A length such as `"15min"`, for files that do not flag their auctions. The
            trades from the close until this long after it are then the closing auction. By default,
            the auction is any large batch of trades that comes near the close on most days.
        lot: The number of shares in one lot, which is the unit of `Events.sizes` and of schedules.
            For coins, give a fraction such as 0.001. If it differs by symbol, give a mapping, or a
            CSV file with the columns `symbol` and `lot`.
        odd_lots: What to do with sizes that are not multiples of `lot`. `"keep"` counts every
            share, `"drop"` leaves those trades out as the paper does, and `"round"` rounds them to
            whole lots at random.
        width: A width such as `"5min"`, to sum the trades into bars that keep their prices. By
            default, the single trades are returned.
        sectors: Each symbol's sector, as a mapping or a CSV file with the columns `symbol` and
            `sector`. Stocks in one sector share information in fits and forecasts. For more levels,
            map to tuples, or add the columns `sector_2`, `sector_3` and so on. By default, there
            are no sectors.
        tags: Labels of special days, such as `fomc` or `earnings`, as a frame or a CSV file with
            the columns `date`, `tag` and optionally `symbol`. Forecasts learn each tag's effect.
            The table may include future dates, and lasting jumps in volume such as `split 10:1`.
        columns: A mapping from roles to your columns' names or positions from 0, such as
            `{"size": "qty"}`. None in place of a name ignores that role's column. The roles are
            `symbol`, `suffix`, `size`, `price`, `timestamp`, `date` and `time`, the parts of a date
            or time such as `year` and `hour`, the vendor's flags `cond`, `corr` and `type`, and the
            trade numbers `id` and `original_id`. By default, columns are found by their usual
            names.
        symbols: A symbol or a list of symbols to read. The other stocks' rows take no memory. The
            default is all of them.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, for ambiguous dates such as 03/04/2024. By default,
            the order is inferred from the file's other dates.
        decimal: The decimal mark, `"."` or `","`, for ambiguous numbers such as 1.200. By default,
            it is inferred from the file's other rows.
        encoding: The name of the text's encoding, such as `"shift_jis"`. The default is Unicode, or
            else Windows-1252 with a warning.
        seed: The seed of the random moves that break ties, and of `odd_lots="round"`.

    Returns:
        An `Events` whose days are sorted by group and then by date. Times run from 0 at the open to
        1 at the close, and sizes are in lots.

    Raises:
        InputError: The source cannot be read, or an argument is invalid. The message names the
            file, the line or column, and the fix.

    Examples:
        >>> frame = pd.DataFrame(
        ...     [
        ...         ("XYZ", "2024-01-02 08:15:00", 100),
        ...         ("XYZ", "2024-01-02 09:31:07", 300),
        ...         ("XYZ", "2024-01-02 12:45:41", 50),
        ...         ("XYZ", "2024-01-02 15:58:12", 1200),
        ...     ],
        ...     columns=["symbol", "timestamp", "size"],
        ... )
        >>> events = jhpp.read_trades(frame)
        >>> events.times[0].round(2).tolist(), events.sizes[0].tolist()
        ([0.0, 0.5, 1.0], [3.0, 0.5, 12.0])
        >>> dict(events.left_out)
        {'outside the session': 1}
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
    """Read any log of events that repeats daily, such as bike trips, flights or web requests.

    Each group gets a day for every date from the log's first to its last, even if that day is
    empty. To break ties, each time is moved at random by up to half the timestamps' resolution,
    which may be as coarse as an hour.

    Args:
        source: A file, a folder, a pattern such as `"*.csv"`, a pandas or polars frame, or a list
            of these. Folders are read with their subfolders. A file is Parquet or delimited text,
            and may be compressed with gzip, bzip2, xz or zstd, or be in a zip archive.
        session: The start and the end of the day on the clock, both inclusive. The default is
            `("00:00", "24:00")`, or the hours of `calendar`. For a day with breaks, give a list of
            such pairs. A session that crosses midnight has the date of its end.
        timezone: The time zone of the day's clock, as an IANA name such as `"Europe/London"`. Unix
            times and timestamps that have a zone are converted to it. By default, each timestamp
            keeps the clock that it is written in, and Unix times are in UTC.
        calendar: A calendar from the package exchange_calendars, or its name, such as `"XNYS"`. It
            gives the time zone, the holidays and each day's hours, including half days. A `session`
            that is also given narrows those hours. By default, every day has the same hours.
        stamp_timezone: The time zone of timestamps that are written without one, such as `"UTC"`,
            if it differs from `timezone`. It needs `timezone` or `calendar` too.
        cumulative: Whether the sizes are running totals. Each event's size is then the rise from
            the row before. It needs a `size` in `columns`.
        lot: The unit of size. Sizes are rounded at random to whole multiples of it, in a way that
            keeps their expected total.
        sectors: The names above each group in the tree, such as each station's city, as a mapping
            or a CSV file with the columns `symbol` and `sector`. For more levels, map to tuples, or
            add the columns `sector_2`, `sector_3` and so on. By default, there are none.
        tags: Labels of special days, such as `holiday`, as a frame or a CSV file with the columns
            `date`, `tag` and optionally `symbol`, which names a group. Forecasts learn each tag's
            effect. The table may include future dates.
        columns: A mapping from the roles `timestamp`, `group` and `size` to your columns' names or
            positions from 0, such as `{"group": "station"}`. `date` and `time` may stand in for
            `timestamp`. By default, the timestamp is found by its name or its values, the group is
            found by its name, and there are no sizes. `group` may be a list of columns, from the
            top of the tree down. Without a group column each file is a group, unless `group` is
            given as None. Rows whose group is blank are left out.
        groups: A name or a list of names of the groups to read. The default is all of them.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, for ambiguous dates such as 03/04/2024. By default,
            the order is inferred from the file's other dates.
        decimal: The decimal mark, `"."` or `","`, for ambiguous numbers such as 1.200. By default,
            it is inferred from the file's other rows.
        encoding: The name of the text's encoding, such as `"shift_jis"`. The default is Unicode, or
            else Windows-1252 with a warning.
        seed: The seed of the random moves that break ties, and of the rounding of sizes.

    Returns:
        An `Events` whose days are sorted by group and then by date. Times run from 0 at the start
        of the session to 1 at its end.

    Raises:
        InputError: The source cannot be read, or an argument is invalid. The message names the
            file, the line or column, and the fix.

    Examples:
        >>> trips = pd.DataFrame(
        ...     [
        ...         ("Pier", "2024-05-01 08:02:11"),
        ...         ("Pier", "2024-05-01 17:40:53"),
        ...         ("Pier", "2024-05-03 08:15:27"),
        ...         ("Park", "2024-05-02 12:30:05"),
        ...     ],
        ...     columns=["station", "started_at"],
        ... )
        >>> events = jhpp.read_events(trips, columns={"group": "station"})
        >>> events
        <Events: 6 days, 4 events, no sizes, 2 groups, 2024-05-01 to 2024-05-03>
        >>> [len(times) for times in events.select(symbols="Pier").times]
        [2, 0, 1]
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
    """Read bars, which give the volume in each interval, as one day for each stock and date.

    The plain layout has the columns `symbol`, `timestamp` and `volume`. A wide frame with an index
    of times and a column for each symbol is read too, and so is one symbol's Series. The layouts of
    yfinance, Databento, Polygon, Alpaca, Interactive Brokers, LEAN, Binance, NinjaTrader,
    MetaTrader, TradeStation and TradingView are recognised. A bar that is missing or blank has no
    volume.

    Forecasts and the bursty model use the volumes as they were read. The paper's model instead fits
    a few pseudo-events a day that are spaced to follow the volume, which is an approximation.

    Args:
        source: A file, a folder, a pattern such as `"*.csv"`, a pandas or polars frame, or a list
            of these. Folders are read with their subfolders. A file is Parquet or delimited text,
            and may be compressed with gzip, bzip2, xz or zstd, or be in a zip archive.
        width: The width of the bars, such as `"15min"`. The default is the usual step between
            timestamps. A row that is off that grid is added to the bar that holds it, and named in
            a warning.
        stamped: `"start"` or `"end"`, to say where in its bar a timestamp lies. By default,
            this is inferred from the column's name, or from whether there are rows at the open or
            at the close, and a warning says so if that is unclear.
        session: The open and the close on the exchange's clock, both inclusive. The default is
            `("09:30", "16:00")`, or the hours of `calendar`. For a market with breaks, give a list
            of such pairs. A session that crosses midnight has the date of its close.
        timezone: The exchange's time zone, as an IANA name. The default is `"America/New_York"`, or
            the zone of `calendar`. Unix times and timestamps that have a zone are converted to it.
        calendar: A calendar from the package exchange_calendars, or its name, such as `"XNYS"`. It
            gives the time zone, the holidays and each day's hours, including half days. A `session`
            that is also given narrows those hours. By default, every day has the same hours.
        stamp_timezone: The time zone of timestamps that are written without one, such as `"UTC"`.
            Unix times then count on that zone's clock, as MetaTrader's do. The default is the
            exchange's zone.
        cumulative: Whether the volumes are running totals for the day. Each bar's volume is then
            the rise from the row before.
        close_window: A length such as `"5min"`. The bars that start at the close, or less than this
            long after it, are then the closing auction. By default, the auction is any large bar
            that comes just after the close on most days.
        lot: The number of shares in one lot, which is the unit of schedules. No volume is rounded
            to it. For coins, give a fraction such as 0.001. If it differs by symbol, give a
            mapping, or a CSV file with the columns `symbol` and `lot`.
        sectors: Each symbol's sector, as a mapping or a CSV file with the columns `symbol` and
            `sector`. Stocks in one sector share information in fits and forecasts. For more levels,
            map to tuples, or add the columns `sector_2`, `sector_3` and so on. By default, there
            are no sectors.
        tags: Labels of special days, such as `fomc` or `earnings`, as a frame or a CSV file with
            the columns `date`, `tag` and optionally `symbol`. Forecasts learn each tag's effect.
            The table may include future dates, and lasting jumps in volume such as `split 10:1`.
        columns: A mapping from roles to your columns' names or positions from 0, such as
            `{"volume": "qty"}`. None in place of a name ignores that role's column. The roles are
            `symbol`, `volume`, `price`, `open`, `timestamp`, `date` and `time`, and the parts of a
            date or time such as `year` and `hour`. By default, columns are found by their usual
            names, and the price is `vwap` or else `close`.
        symbols: A symbol or a list of symbols to read. The other stocks' rows take no memory. The
            default is all of them.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, for ambiguous dates such as 03/04/2024. By default,
            the order is inferred from the file's other dates.
        decimal: The decimal mark, `"."` or `","`, for ambiguous numbers such as 1.200. By default,
            it is inferred from the file's other rows.
        encoding: The name of the text's encoding, such as `"shift_jis"`. The default is Unicode, or
            else Windows-1252 with a warning.
        seed: The seed of the pseudo-events that the paper's model fits. It does not change the
            volumes.

    Returns:
        An `Events` whose days are sorted by group and then by date. Its `bars` hold each day's
        edges, volumes in shares, and prices.

    Raises:
        InputError: The source cannot be read, or an argument is invalid. The message names the
            file, the line or column, and the fix.

    Examples:
        >>> frame = pd.DataFrame(
        ...     [
        ...         ("XYZ", "2024-01-02 09:30", 5200),
        ...         ("XYZ", "2024-01-02 10:00", 3100),
        ...         ("XYZ", "2024-01-02 11:00", 4700),
        ...     ],
        ...     columns=["symbol", "timestamp", "volume"],
        ... )
        >>> events = jhpp.read_bars(frame, width="30min", session=("09:30", "11:30"))
        >>> events.bars[0].volume.tolist()  # The bar at 10:30 is missing, so it is empty.
        [5200.0, 3100.0, 0.0, 4700.0]
    """
    return _read("bars", **locals())


def read_like(source: Any, fitted: Events, is_night: bool = False, **changes: Any) -> Events:
    """Read more days with the options that the fitted days had, except for sectors and tags.

    Anything that was inferred from the fitted days' files, such as the order of a date's parts,
    applies too. `changes` overrides options. `is_night` marks a nightly update, whose own checks
    deal with a stock that has shifted hours.
    """
    options = dict(fitted.read_with)
    kind, summed = options.pop("reader", fitted.kind) or "trades", options.pop("to_bars", None)
    inferred, seed = options.pop("inferred", {}), options.pop("bars_seed", 0)
    options = {x: y for x in ("calendar", "timezone", "lot") if (y := getattr(fitted, x))} | options
    if fitted.session and not (fitted.calendar and fitted.read_with):
        options["session"] = fitted.session
    if kind == "bars" and not summed and (width := own_bar_width(fitted)):
        options.setdefault("width", width_text(width))
    # A file in format 1 saved no reading options, so infer this one from the rows left out.
    if not fitted.read_with and REASONS["drop"] in fitted.left_out:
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
    """Return the reader's arguments as plain JSON values, to be kept for reading later days.

    Those that `Events` holds in fields of its own are mostly left out.
    """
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
