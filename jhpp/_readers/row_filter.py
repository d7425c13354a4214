"""From one table to the rows that are kept, batch by batch, counting those that are left out."""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.session import DAY
from jhpp._readers.activity import Activity
from jhpp._readers.auctions import FLAGGED, IN_WINDOW, Prints, after_the_close, prints_in
from jhpp._readers.column_mapping import ColumnMapping, map_columns
from jhpp._readers.file_names import name_from_path
from jhpp._readers.formats.table import Batch, Column, Rows, Table, distinct, plain_name
from jhpp._readers.kind_checks import price_position
from jhpp._readers.layouts import GENERIC, SIDE_NAMES
from jhpp._readers.options import ReadOptions
from jhpp._readers.parsers import flags
from jhpp._readers.parsers.conventions import PACKED, Conventions
from jhpp._readers.parsers.names import UNNAMED, read_names
from jhpp._readers.parsers.sizes import is_blank, read_prices, read_sizes
from jhpp._readers.parsers.times import TIME_ROLES, LocalTimes, read_times
from jhpp._readers.parsers.zones import Zones
from jhpp._readers.schema_checks import SchemaChecker, check_span
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

OUTSIDE = "outside the session"
CLOSED = "on a day with no session"
ZERO_SIZE = "zero size"
NO_GROUP = "no group"

Name = tuple[str, ...]
"""A symbol, or a group's names from the top of the tree down."""


class KeptRows(NamedTuple):
    """The rows of a batch that later steps need.

    A trade in the session that is left out has a size of 0, and shows that its stock had a day.
    Bars and running totals also keep their rows outside the session.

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
    """What one table held, apart from the rows that are kept.

    Attributes:
        size_column: The name of the column of sizes, if it has one.
        default_name: The stock or group that its file's name gives.
        stamped: Which end of a bar its stamps mark, if an option, the layout or the header says.
        daily_id: The column that names its stocks, if that is a number that holds only for a day.
        names: Every stock or group in it, asked for or not.
        dates: From its first row's to its last's, in days since 1970.
        has_local_stamps: Whether any stamp was written without a zone.
        auctions: Its auctions' trades, unless the sizes are running totals.
        notes: The warnings to give.
        hints: Warnings that may also explain why no row is left.
    """

    header: tuple[str, ...]
    size_column: str | None
    default_name: Name
    stamped: str | None
    daily_id: str | None
    rows: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    names: set[Name] = field(default_factory=set)
    dates: range = range(0)
    has_local_stamps: bool = False
    activity: Activity = field(default_factory=Activity)
    auctions: list[Prints] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)


class RowFilter:
    """Reads one table. If its last rows overturn a guess about its first, it is read again."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table, self._options = table, options
        self._mapping = mapping = map_columns(table, options.kind, options.overrides)
        clock = PACKED if "hhmmss" in mapping.positions else mapping.layout.clock
        self._conventions = Conventions.given(options.date_order, options.decimal, clock)
        self._price = price_position(table) if "size" in mapping.positions else None
        if options.kind == "bars":
            self._price = mapping.positions.get("price")
        self._row_types: set[str] = set()
        self._notes: list[str] = []

    def batches(self) -> Iterator[KeptRows]:
        """Read the table from its start, and fill `summary`."""
        table, mapping, options = self._table, self._mapping, self._options
        self.summary = TableSummary(
            table.header,
            table.header[mapping.positions["size"]] if "size" in mapping.positions else None,
            _default_name(table, mapping, options),
            options.stamped or mapping.stamped(table),
            None if "symbol" in options.overrides else mapping.daily_id(table),
        )
        self._checker = SchemaChecker(table, mapping, options)
        positions = {*mapping.positions.values(), self._price, *self._checker.spare.positions}
        wanted = sorted(position for position in positions if position is not None)
        for batch in table.batches(wanted, mapping.clock):
            if (kept := self._filter(batch)) is not None and len(kept.days):
                yield kept

    def finish(self) -> bool:
        """After `batches`: True if that reading stands, and False if it must be repeated."""
        if not all([self._conventions.finish(), self._finish_row_types()]):
            return False
        names = {name[-1] for name in self.summary.names}
        self.summary.notes = [*self._notes, *self._checker.finish(bool(self.summary.dates), names)]
        self.summary.hints = self._checker.no_volume() if self.summary.dates else []
        return True

    def _finish_row_types(self) -> bool:
        """BID and ASK mark quotes only beside rows marked as trades. Alone they may be sides."""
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
        self.summary.left_out.update(batch.skipped)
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
                others = ~self._leave_out(reason, np.array(by_name)[which])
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
        flagged = self._flagged(batch)
        # Whether a bar is in the session depends on its width, which is not known yet.
        outside = [] if is_bars else [(OUTSIDE, ~inside)]
        is_kept, marks = np.ones(len(batch), bool), np.zeros(len(batch), np.int8)
        if options.close_window and not is_bars:
            late = after_the_close(stamps, days, options.hours, options.close_window)
            outside.insert(0, (flags.AUCTION, late))
        for at, (reason, rows) in enumerate([*flagged, (CLOSED, closed), *outside]):
            if reason == flags.AUCTION:
                marks[rows & is_kept] = FLAGGED if at < len(flagged) else IN_WINDOW
            is_kept &= ~self._leave_out(reason, rows & is_kept)
        sizes = self._sizes(batch, [rows for why, rows in flagged if why == flags.NOT_A_TRADE])
        self._checker.see_sizes(sizes)
        columns = {"clocks": stamps - days * DAY, "sizes": sizes}
        if options.gives_bars:
            columns["prices"] = self._prices(batch)
        if is_bars:
            columns["folds"] = times.folds(options.hours.zone)
        elif options.cumulative:
            columns |= {"is_kept": is_kept, "marks": marks}
        else:
            self.summary.auctions += prints_in(names, which, days, columns["clocks"], sizes, marks)
            self._leave_out(ZERO_SIZE, is_kept & (sizes == 0))
            columns["sizes"] = sizes * is_kept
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
        dates = range(int(times.stamps.min() // DAY), int(times.stamps.max() // DAY) + 1)
        summary.dates = check_span(summary.dates, dates, self._table.name)
        summary.has_local_stamps |= not np.all(times.has_zone)
        if options.kind != "bars":
            summary.activity.add_stamps(times.stamps)
        self._checker.see_stamps(times.stamps, which)
        return times

    def _column(self, batch: Batch, role: str) -> Column:
        return self._table.column(batch, self._mapping.positions[role])

    def _leave_out(self, reason: str, rows: Rows) -> Rows:
        self.summary.left_out[reason] += int(np.count_nonzero(rows))
        return rows

    def _names(self, batch: Batch) -> tuple[list[Name], Int[np.ndarray, " rows"]]:
        """The different names in a batch, and each row's position among them."""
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
        """Each reason that the vendor's flags give, with its rows, in the order of counting."""
        flagged: list[tuple[str, Rows]] = []
        for role, flag in {**GENERIC["trades"].flags, **self._mapping.layout.flags}.items():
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
        column = self._column(batch, "size")
        return read_sizes(column, self._conventions.decimal, prices, may_be_empty)

    def _prices(self, batch: Batch) -> Float[np.ndarray, " rows"]:
        if self._price is None:
            return np.full(len(batch), np.nan)
        return read_prices(self._table.column(batch, self._price), self._conventions.decimal)


def _default_name(table: Table, mapping: ColumnMapping, options: ReadOptions) -> Name:
    """The stock or group of a table that has no column for it."""
    unnamed = "all" if options.kind == "events" else UNNAMED
    if options.overrides.get("group", "") is None:
        return (unnamed,)
    if named := mapping.layout.match_file(table.path):
        return (named["symbol"].upper(),)
    at = mapping.positions.get("date", mapping.positions.get("year", mapping.clock))
    return (name_from_path(table.path, "".join(table.first_row[at : at + 1])) or unnamed,)
