"""This module parses and filters one table's rows in batches, and counts those left out."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jhpp._data.session import DAY
from jhpp._readers.formats.table import Batch, Column, Rows, Table, distinct, plain_name
from jhpp._readers.parsers import flags
from jhpp._readers.parsers.conventions import PACKED, Conventions
from jhpp._readers.parsers.names import UNNAMED, read_names
from jhpp._readers.parsers.sizes import is_blank, read_prices, read_sizes
from jhpp._readers.parsers.times import TIME_ROLES, LocalTimes, read_times
from jhpp._readers.parsers.zones import Zones
from jhpp._readers.rows.activity import Activity
from jhpp._readers.rows.file_names import name_from_path
from jhpp._readers.rows.prints import (
    AFTER_THE_CLOSE,
    FLAGGED,
    USUAL_WINDOW,
    Ints,
    Name,
    StockDays,
    Tally,
    past_the_ends,
)
from jhpp._readers.rows.withdrawals import Withdrawals
from jhpp._readers.schema.column_mapping import ColumnMapping, map_columns
from jhpp._readers.schema.kind_checks import position_named
from jhpp._readers.schema.options import ReadOptions
from jhpp._readers.schema.schema_checks import SchemaChecker, check_span
from jhpp._readers.schema.vendors import CLOSE_NAMES, OPEN_NAMES, SIDE_NAMES, TRADING_DAYS
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

OUTSIDE = "outside the session"
CLOSED = "on a day with no session"
ZERO_SIZE = "zero size"
NO_GROUP = "no group"

_IDENTIFYING = re.compile(r"i|x|ex|exchange.*|venue|side|.*(id|seq|seqnum|no|number)")
"""Two real trades with one stamp may differ in columns with these names, as well as in price."""


class KeptRows(NamedTuple):
    """This holds the rows of a batch that later steps need.

    A trade in the session that is left out stays with a size of 0, to show that its stock traded
    that day. Bars and running totals also keep their rows outside the session.

    Attributes:
        names: The stocks or groups in the batch.
        which: Each row's position in `names`.
        days: Each row's date, in days since 1970.
        columns: Arrays with an entry for each row, under the names of the fields of `DayRows`.
    """

    names: list[Name]
    which: Int[np.ndarray, " rows"]
    days: Int[np.ndarray, " rows"]
    columns: dict[str, np.ndarray]


@dataclass
class TableSummary:
    """This describes what one table held, apart from the rows that are kept.

    Attributes:
        size_column: The name of the column of sizes, if it has one.
        default_name: The stock or group that its file's name gives.
        stamped: Which end of a bar its stamps mark, if an option, the layout or the header says.
        daily_id: The column that names its stocks, if that is a number that holds only for a day.
        names: Every stock or group in the table, whether requested or not.
        dates: The range of the rows' dates, in days since 1970.
        has_local_stamps: Whether any stamp was written without a zone.
        holds_auctions: Whether its first and last bars include the auctions.
        inferred: The conventions inferred from the rows, under the names of the options.
        notes: The warnings to give.
        hints: Warnings that may also explain why no row is left.
    """

    header: tuple[str, ...]
    size_column: str | None
    default_name: Name
    stamped: str | None
    daily_id: str | None
    holds_auctions: bool
    rows: int = 0
    tally: Tally = field(default_factory=Tally)
    names: set[Name] = field(default_factory=set)
    dates: range = range(0)
    has_local_stamps: bool = False
    activity: Activity = field(default_factory=Activity)
    inferred: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)


class RowFilter:
    """This reads one table, and rereads it if later rows overturn a guess about earlier ones."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table, self._options = table, options
        self._mapping = mapping = map_columns(table, options.kind, options.overrides)
        clock = PACKED if "hhmmss" in mapping.positions else mapping.layout.clock
        self._conventions = Conventions.given(options.date_order, options.decimal, clock)
        self._conventions.date_order.prefer(options.inferred.get("date_order"))
        self._conventions.decimal.prefer(options.inferred.get("decimal"))
        self._price = self._open = self._close = mapping.positions.get("price")
        if options.kind == "bars":
            self._open = self._position("open", position_named(table, OPEN_NAMES))
            if (close := position_named(table, CLOSE_NAMES)) is not None:
                self._close = close
        elif "size" in mapping.positions:
            found = position_named(table, "price tradeprice px last close")
            self._price = self._open = self._close = self._position("price", found)
        names = enumerate(map(plain_name, table.header)) if options.identifies else ()
        self._identifying = [at for at, name in names if _IDENTIFYING.fullmatch(name)]
        self._withdrawals = Withdrawals(table, mapping)
        date = plain_name(table.header[mapping.positions.get("date", mapping.clock)])
        self._by_trading_day = date in TRADING_DAYS.split() or "trading_day" in options.inferred
        self._is_overturned = False
        self._row_types: set[str] = set()
        self._notes: list[str] = []

    def batches(self) -> Iterator[KeptRows]:
        """Read the table from its start, and fill `summary`."""
        table, mapping, options = self._table, self._mapping, self._options
        self.summary = TableSummary(
            table.header,
            table.header[mapping.positions["size"]] if "size" in mapping.positions else None,
            _default_name(table, mapping, options),
            options.stamped or mapping.stamped(table) or options.inferred.get("stamped"),
            None if "symbol" in options.overrides else mapping.daily_id(table),
            mapping.layout.holds_auctions,
        )
        self._checker = SchemaChecker(table, mapping, options)
        positions: set[int | None] = {*mapping.positions.values(), *self._checker.spare.positions}
        positions |= {self._price, self._open, self._close, *self._identifying}
        wanted = sorted(position for position in positions if position is not None)
        for batch in table.batches(wanted, mapping.clock):
            if (kept := self._filter(batch)) is not None and len(kept.days):
                yield kept

    def finish(self) -> bool:
        """End a pass of `batches`, and return False if the table must be read again."""
        stands, self._is_overturned = not self._is_overturned, False
        if not all([stands, self._conventions.finish(), self._finish_row_types()]):
            self._withdrawals = Withdrawals(self._table, self._mapping)
            return False
        if not self._withdrawals.finish():
            return False
        found = {x: getattr(self._conventions, x).settled for x in ("date_order", "decimal")}
        found |= {"stamped": self.summary.stamped, "trading_day": self._by_trading_day}
        self.summary.inferred = {name: value for name, value in found.items() if value}
        names = {name[-1] for name in self.summary.names}
        self.summary.notes = [*self._notes, *self._checker.finish(bool(self.summary.dates), names)]
        self.summary.hints = self._checker.no_volume() if self.summary.dates else []
        return True

    def _finish_row_types(self) -> bool:
        """Return False if the table must be read again without its column of row types.

        BID and ASK mark quotes only if other rows are marked as trades. Alone, they may be sides.
        """
        codes, self._row_types = self._row_types - {""}, set()
        if not codes or "type" in self._options.overrides:
            return True
        positions = self._mapping.positions
        name = self._table.header[positions["type"]]
        where = f"{self._table.name}, column {name!r}"
        if any(map(flags.is_trade, codes)):
            if unknown := sorted(x for x in codes if not (flags.is_trade(x) or flags.row_type(x))):
                self._notes = [
                    f"{where}: rows marked {format_list(unknown)} were read as trades. If they are "
                    "not, remove them."
                ]
            return True
        is_side = plain_name(name) in SIDE_NAMES.split()
        if quotes := sorted(x for x in codes if len(x) > 1 and flags.row_type(x) and not is_side):
            self._notes = [
                f"{where}: no row is marked as a trade, and those marked {format_list(quotes)} "
                'were read as trades. If they are, confirm that with columns={"type": None}.'
            ]
        others = {role: at for role, at in positions.items() if role != "type"}
        self._mapping = self._mapping._replace(positions=others)
        return False

    def _filter(self, batch: Batch) -> KeptRows | None:
        self.summary.rows += len(batch)
        self.summary.tally.rows.update(batch.skipped)
        self._checker.see_batch(batch)
        if not len(batch):
            return None
        names, which = self._names(batch)
        self.summary.names.update(filter(all, names))
        self._checker.see_names(batch, names)
        unwanted = {NO_GROUP: [not all(name) for name in names]}
        if (wanted := self._options.wanted) is not None:
            unwanted[f"another {self._options.member}"] = [x[-1] not in wanted for x in names]
        for reason, by_name in unwanted.items():
            if any(by_name):
                others = ~np.array(by_name)[which]
                self.summary.tally.rows[reason] += int(np.sum(~others))
                batch, which = batch.only(others), which[others]
        if self._options.is_live and "size" in self._mapping.positions:
            others = ~is_blank(self._column(batch, "size"))
            batch, which = batch.only(others), which[others]
        return self._keep(batch, names, which) if len(batch) else None

    def _keep(self, batch: Batch, names: list[Name], which: Int[np.ndarray, " rows"]) -> KeptRows:
        options, is_bars = self._options, self._options.kind == "bars"
        times = self._times(batch, which)
        # An end stamp moves to its bar's last instant, so that midnight is in the day before.
        stamps = times.stamps - 1 if self.summary.stamped == "end" else times.stamps
        try:
            days, inside, closed = options.hours.place(stamps)
        except InputError as error:
            raise InputError(f"{self._table.name}: {error}") from None
        if np.any(times.is_ambiguous):
            self._checker.see_ambiguous(stamps[inside & times.is_ambiguous])
        flagged, clocks = self._flagged(batch), stamps - days * DAY
        sizeless = (flags.NOT_A_TRADE, flags.CANCELLED, flags.CORRECTION)
        sizes = self._sizes(batch, [rows for why, rows in flagged if why in sizeless])
        self._checker.see_sizes(sizes)
        flagged = [
            (flags.CANCELLED, rows & (sizes == 0)) if why == flags.CORRECTION else (why, rows)
            for why, rows in flagged
        ]
        withdrawn = flags.CANCELLED, self._withdrawals.withdrawn(batch, names, which, days, sizes)
        # Whether a bar is in the session depends on its width, which is not known yet.
        outside = OUTSIDE, np.zeros(len(batch), bool) if is_bars else ~inside
        is_kept, marks = np.ones(len(batch), bool), np.zeros(len(batch), np.int8)
        for reason, rows in [withdrawn, *flagged, (CLOSED, closed), outside]:
            left_out, is_kept = rows & is_kept, is_kept & ~rows
            marks[left_out] = FLAGGED * (reason == flags.AUCTION)
            self._leave_out(reason, sizes[left_out])
        stock_days, columns = StockDays(names, which, days), {"clocks": clocks, "sizes": sizes}
        if options.kind != "events":
            self._see_prices(batch, stock_days, clocks, is_kept & inside & (sizes > 0))
        if options.kind == "trades" and left_out.any():
            marks[self._see_outside(stock_days, clocks, days, sizes, left_out)] = AFTER_THE_CLOSE
        if options.gives_bars:
            columns["prices"] = self._prices(batch, self._price)
        if is_bars:
            columns["folds"] = times.folds(options.hours.zone)
        elif options.cumulative:
            columns |= {"is_kept": is_kept, "marks": marks}
        else:
            self.summary.tally.prints += stock_days.prints(clocks, sizes, marks)
            self._leave_out(ZERO_SIZE, sizes[is_kept & (sizes == 0)])
            columns["sizes"] = sizes * is_kept
        if options.identifies:
            columns["identities"] = self._identities(batch)
        needed = ~closed if options.keeps_all_rows else inside
        if not needed.all():
            which, days = which[needed], days[needed]
            columns = {name: values[needed] for name, values in columns.items()}
        return KeptRows(names, which, days, columns)

    def _times(self, batch: Batch, which: Int[np.ndarray, " rows"]) -> LocalTimes:
        options, summary = self._options, self.summary
        roles = [role for role in TIME_ROLES if role in self._mapping.positions]
        columns = {role: self._column(batch, role) for role in roles}
        times = read_times(
            columns, self._conventions, Zones(options.hours.zone, options.stamp_zone)
        )
        if times.has_date_apart:
            times = times._replace(stamps=self._on_calendar_dates(times.stamps, which))
        dates = range(int(times.stamps.min() // DAY), int(times.stamps.max() // DAY) + 1)
        summary.dates = check_span(summary.dates, dates, self._table.name)
        summary.has_local_stamps |= not np.all(times.has_zone)
        if options.kind != "bars":
            summary.activity.add_stamps(times.stamps)
        self._checker.see_stamps(times.stamps, which)
        return times

    def _column(self, batch: Batch, role: str) -> Column:
        return self._table.column(batch, self._mapping.positions[role])

    def _position(self, role: str, usual: int | None) -> int | None:
        """Return where a role's column is, unless `columns=` says that there is none."""
        is_absent = self._options.overrides.get(role, "") is None
        return None if is_absent else self._mapping.positions.get(role, usual)

    def _leave_out(self, reason: str, sizes: Float[np.ndarray, " rows"]) -> None:
        """Count rows as left out. The sizes of quotes and running totals add no shares."""
        options = self._options
        are_shares = options.has_sizes and not options.cumulative and reason != flags.NOT_A_TRADE
        self.summary.tally.leave_out(reason, sizes * are_shares)

    def _on_calendar_dates(self, stamps: Ints, which: Ints) -> Ints:
        """Move the evening of a night session back a day, if the dates are trading days.

        They are if the column's name says so, or if a date's evening rows precede its morning's.
        """
        session = self._options.hours.usual(int(stamps[0] // DAY))
        if session.open >= 0:
            return stamps
        dusk = (session.close + session.open + DAY) // 2 + (self.summary.stamped == "end")
        is_evening = stamps % DAY >= dusk
        if not self._by_trading_day:
            is_same = (np.diff(stamps // DAY) == 0) & (np.diff(which) == 0)
            steps = np.diff(is_evening.astype(int))[is_same]
            is_rising = np.sum(np.diff(stamps) > 0) > 4 * np.sum(np.diff(stamps) < 0)
            if is_rising and (steps < 0).any() and not (steps > 0).any():
                self._by_trading_day = self._is_overturned = True
        return stamps - DAY * (is_evening & self._by_trading_day)

    def _see_prices(self, batch: Batch, days: StockDays, clocks: Ints, among: Rows) -> None:
        """Note each day's first and last price. Only the rows that may hold those are parsed."""
        ends, read = self.summary.tally.ends, self._prices
        if self._open is not None:
            found = days.earliest(clocks, among, lambda x: read(batch.only(x), self._open))
            for key, clock, price in found:
                ends[key].first = min(ends[key].first, (clock, price))
        if self._close is not None:
            found = days.earliest(-clocks, among, lambda x: read(batch.only(x), self._close))
            for key, clock, price in found:
                ends[key].last = max(ends[key].last, (-clock, price))

    def _see_outside(
        self, stock_days: StockDays, clocks: Ints, days: Ints, sizes: np.ndarray, outside: Rows
    ) -> Rows:
        """Note the shares on each side of the session, and return the rows soon after its close."""
        options, ends = self._options, self.summary.tally.ends
        early, late = past_the_ends(clocks, days, options.hours)
        shares = sizes * outside * (not options.cumulative)
        for key, total in stock_days.sums(shares * (early > 0)):
            ends[key].before += total
        for key, total in stock_days.sums(shares * (late > 0)):
            ends[key].after += total
        return outside & (late > 0) & (late <= (options.close_window or USUAL_WINDOW))

    def _identities(self, batch: Batch) -> Ints:
        """Return a hash of each row's price, venue and trade number."""
        cells = {at: batch.values[at].to_pandas().astype(str) for at in self._identifying}
        frame = pd.DataFrame(cells | {-1: self._prices(batch, self._price)})
        return pd.util.hash_pandas_object(frame, index=False).to_numpy().view(np.int64)

    def _names(self, batch: Batch) -> tuple[list[Name], Int[np.ndarray, " rows"]]:
        """Return the distinct names in a batch, and each row's index into them."""
        if not (levels := self._mapping.levels):
            return [self.summary.default_name], np.zeros(len(batch), np.int32)
        is_log, has_suffix = self._options.kind == "events", "suffix" in self._mapping.positions
        texts, which = read_names(self._column(batch, levels[0]), may_be_empty=is_log)
        names: list[Name] = [(text,) for text in texts]
        for role in [*levels[1:], *["suffix"] * has_suffix]:
            texts, below = read_names(self._column(batch, role), may_be_empty=True)
            pairs, which = np.unique(
                which.astype(np.int64) * len(texts) + below, return_inverse=True
            )
            names = [(*names[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs]
        if has_suffix:
            names = [(".".join(filter(None, name)),) for name in names]
        return names, which

    def _flagged(self, batch: Batch) -> list[tuple[str, Rows]]:
        """Return each reason in the vendor's flags with its rows, in the order of precedence."""
        flagged: list[tuple[str, Rows]] = []
        for role, flag in self._mapping.flags.items():
            if role in self._mapping.positions:
                column = self._column(batch, role).as_text("Give the codes as text.")
                flagged += flag.read(column, role).items()
                if flag is flags.ROW_TYPE:
                    self._row_types.update(code.upper() for code in distinct(column.values)[0])
        return sorted(flagged, key=lambda pair: flags.REASONS.index(pair[0]))

    def _sizes(self, batch: Batch, not_trades: list[Rows]) -> Float[np.ndarray, " rows"]:
        if "size" not in self._mapping.positions:
            return np.ones(len(batch))
        prices = None
        if self._price is not None:
            prices = functools.partial(self._table.column, batch, self._price)
        may_be_empty = (
            True if self._options.kind == "bars" else np.any([*not_trades, np.zeros(len(batch))], 0)
        )
        roles = (role for role in ("size", "size_2") if role in self._mapping.positions)
        columns, decimal = (self._column(batch, role) for role in roles), self._conventions.decimal
        sizes = (read_sizes(column, decimal, prices, may_be_empty) for column in columns)
        return functools.reduce(np.add, sizes)

    def _prices(self, batch: Batch, position: int | None) -> Float[np.ndarray, " rows"]:
        if position is None:
            return np.full(len(batch), np.nan)
        return read_prices(self._table.column(batch, position), self._conventions.decimal)


def _default_name(table: Table, mapping: ColumnMapping, options: ReadOptions) -> Name:
    """Return the name of the stock or group, for a table with no column that gives it."""
    unnamed = "all" if options.kind == "events" else UNNAMED
    if options.overrides.get("group", "") is None:
        return (unnamed,)
    if named := mapping.layout.match_file(table.path):
        return (named["symbol"].upper(),)
    at = mapping.positions.get("date", mapping.positions.get("year", mapping.clock))
    return (name_from_path(table.path, "".join(table.first_row[at : at + 1])) or unnamed,)
