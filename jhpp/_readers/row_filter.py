"""From one table to the rows that are kept, batch by batch, counting those that are left out."""

import functools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.session import DAY
from jhpp._readers import schema_checks
from jhpp._readers.column_mapping import (
    ColumnMapping,
    match_bars,
    match_log,
    match_trades,
    price_position,
)
from jhpp._readers.formats.table import Batch, Column, Rows, Table, plain_name
from jhpp._readers.options import Request
from jhpp._readers.parsers import flags
from jhpp._readers.parsers.conventions import PACKED, Conventions
from jhpp._readers.parsers.dates import without_dates
from jhpp._readers.parsers.names import UNNAMED, is_name, normal, read_names
from jhpp._readers.parsers.sizes import read_prices, read_sizes
from jhpp._readers.parsers.times import TIME_ROLES, read_times
from jhpp._utils.errors import InputError

OUTSIDE = "outside the session"
CLOSED = "on a day with no session"

Name = tuple[str, ...]
"""A symbol, or a group's names from the top of the tree down."""

_ENDINGS = re.compile(
    r"(\.(csv|tsv|psv|txt|dat|log|parquet|pq|gz|bz2|xz|zst|zip))+$", re.IGNORECASE
)


class Kept(NamedTuple):
    """A batch's rows inside the session, with a size of 0 for one that is left out.

    Such a row is no trade, but it shows that its stock had a day.
    """

    names: list[Name]
    which: Int[np.ndarray, " rows"]  # each row's name
    days: Int[np.ndarray, " rows"]  # since 1970
    clocks: Int[np.ndarray, " rows"]
    sizes: Float[np.ndarray, " rows"]
    prices: Float[np.ndarray, " rows"] | None = None  # only for bars


@dataclass
class Tally:
    """What one table held, apart from the rows that are kept.

    Attributes:
        names: Every stock or group in it, asked for or not.
        first, last: The dates that its rows span, since 1970.
    """

    left_out: Counter[str] = field(default_factory=Counter)
    rows: int = 0
    names: set[Name] = field(default_factory=set)
    first: int = 10**9
    last: int = -(10**9)


class RowFilter:
    """Reads one table. If its last rows overturn a guess about its first, it is read again."""

    def __init__(self, table: Table, request: Request) -> None:
        self._table, self._request = table, request
        matching = {"trades": match_trades, "events": match_log, "bars": match_bars}[request.kind]
        self._match = match = matching(table, request.overrides)
        clock = PACKED if "hhmmss" in match.found else match.layout.clock
        self._conventions = Conventions.given(request.date_order, request.decimal, clock)
        self._price = price_position(table) if "size" in match.found else None
        if request.kind == "bars":
            self._price = match.found.get("price")
        self._at_end = _is_stamped_at_end(table, match, request)
        self._own_name = _own_name(table, match, request)

    def kept(self) -> Iterator[Kept]:
        """Read the table from its start."""
        self.tally = Tally()
        self.watch = schema_checks.SchemaChecker(self._table, self._match, self._request)
        positions = {*self._match.found.values(), self._price, *self.watch.positions}
        wanted = sorted(position for position in positions if position is not None)
        for batch in self._table.batches(wanted, self._match.clock):
            if (kept := self._clean(batch)) is not None and len(kept.days):
                yield kept

    def stands(self) -> bool:
        """At the end of the table: whether what was read needs no second reading."""
        return self._conventions.settle()

    def _clean(self, batch: Batch) -> Kept | None:
        self.tally.rows += len(batch)
        self.tally.left_out.update(batch.skipped)
        self.watch.see_batch(batch)
        if not len(batch):
            return None
        names, which = self._names(batch)
        self.tally.names.update(names)
        self.watch.see_names(batch, names)
        if (wanted := self._request.wanted) is not None:
            is_wanted = np.array([name[-1] in wanted for name in names])[which]
            self._leave_out(f"another {self._request.member}", ~is_wanted)
            batch, which = batch.only(is_wanted), which[is_wanted]
        return self._keep(batch, names, which) if len(batch) else None

    def _keep(self, batch: Batch, names: list[Name], which: Int[np.ndarray, " rows"]) -> Kept:
        found, hours = self._match.found, self._request.hours
        times = {role: self._column(batch, role) for role in TIME_ROLES if role in found}
        stamps = read_times(times, self._conventions, hours.zone)
        self.tally.first = min(self.tally.first, int(stamps.min() // DAY))
        self.tally.last = max(self.tally.last, int(stamps.max() // DAY))
        self.watch.see_stamps(stamps, which, self.tally.first, self.tally.last)
        stamps = stamps - 1 if self._at_end else stamps  # A bar's last instant is in its own day.
        try:
            days, inside, closed = hours.place(stamps)
        except InputError as error:
            raise InputError(f"{self._table.name}: {error}") from None
        kept = np.ones(len(batch), bool)
        for reason, rows in [*self._flagged(batch), (CLOSED, closed), (OUTSIDE, ~inside)]:
            kept &= ~self._leave_out(reason, rows & kept)
        sizes = self._sizes(batch) * kept
        if self._request.kind != "bars":
            self._leave_out("zero size", kept & (sizes == 0))
        columns = [which, days, stamps - days * DAY, sizes]
        if self._request.gives_bars:
            columns.append(self._prices(batch))
        return Kept(names, *(columns if inside.all() else (column[inside] for column in columns)))

    def _column(self, batch: Batch, role: str) -> Column:
        return self._table.column(batch, self._match.found[role])

    def _leave_out(self, reason: str, rows: Rows) -> Rows:
        self.tally.left_out[reason] += int(np.count_nonzero(rows))
        return rows

    def _names(self, batch: Batch) -> tuple[list[Name], Int[np.ndarray, " rows"]]:
        if not (levels := self._match.levels):
            return [self._own_name], np.zeros(len(batch), np.int32)
        texts, which = read_names(self._column(batch, levels[0]))
        names: list[Name] = [(text,) for text in texts]
        for role in [*levels[1:], *({"suffix"} & self._match.found.keys())]:
            texts, below = read_names(self._column(batch, role), may_be_empty=role == "suffix")
            pairs, which = np.unique(
                which.astype(np.int64) * len(texts) + below, return_inverse=True
            )
            names = [(*names[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs]
        if "suffix" in self._match.found:
            names = [(".".join(filter(None, name)),) for name in names]
        return names, which

    def _flagged(self, batch: Batch) -> list[tuple[str, Rows]]:
        flagged = [
            pair
            for role, flag in self._match.layout.flags.items()
            if role in self._match.found
            for pair in flag.read(self._column(batch, role), role).items()
        ]
        return sorted(flagged, key=lambda pair: flags.REASONS.index(pair[0]))

    def _sizes(self, batch: Batch) -> Float[np.ndarray, " rows"]:
        if "size" not in self._match.found:
            return np.ones(len(batch))
        prices = None
        if self._price is not None:
            prices = functools.partial(self._table.column, batch, self._price)
        column, may_be_empty = self._column(batch, "size"), self._request.kind == "bars"
        return read_sizes(column, self._conventions.decimal, prices, may_be_empty)

    def _prices(self, batch: Batch) -> Float[np.ndarray, " rows"]:
        if self._price is None:
            return np.full(len(batch), np.nan)
        return read_prices(self._table.column(batch, self._price), self._conventions.decimal)


def _is_stamped_at_end(table: Table, match: ColumnMapping, request: Request) -> bool:
    if request.kind != "bars" or request.stamped:
        return request.stamped == "end"
    return plain_name(table.header[match.clock]).startswith(("end", "windowend", "barend", "close"))


def _own_name(table: Table, match: ColumnMapping, request: Request) -> Name:
    """The stock or group of a table that has no column for it."""
    unnamed = "all" if request.kind == "events" else UNNAMED
    if request.overrides.get("group", "") is None:
        return (unnamed,)
    if named := match.layout.match_file(table.path):
        return (named["symbol"].upper(),)
    stems = (without_dates(_ENDINGS.sub("", part)) for part in table.path[:0:-1])
    name = next((stem for stem in stems if stem and not _is_serial(stem)), unnamed)
    return (normal(name) if is_name(name) else ascii(name)[1:-1],)


def _is_serial(stem: str) -> bool:
    """The name of one piece of a Parquet data set, or of a partition that is a column."""
    return re.fullmatch(r"(part|data)[-_.]\d+.*|[0-9a-f]{32}-\d+|\w+=.*", stem) is not None
