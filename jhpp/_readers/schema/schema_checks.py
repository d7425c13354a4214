"""This module looks for signs that a table was misread, and raises errors for the surest."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from jhpp._data import limits
from jhpp._data.session import DAY, MINUTE, SECOND, date_of
from jhpp._readers.formats.header import is_stamp
from jhpp._readers.formats.table import Batch, Table
from jhpp._readers.schema.column_mapping import ColumnMapping
from jhpp._readers.schema.kind_checks import looks_like_bars, may_be_bars
from jhpp._readers.schema.options import ReadOptions
from jhpp._readers.schema.spare_columns import SpareColumns
from jhpp._readers.schema.vendors import GENERIC
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

_MIN_ROWS = 20


class SchemaChecker:
    """This inspects each batch of one table, and reports any problems at the end."""

    def __init__(self, table: Table, mapping: ColumnMapping, options: ReadOptions) -> None:
        self._table, self._mapping = table, mapping
        self.spare = SpareColumns(table, mapping, options)
        self._size = mapping.positions.get("size")
        self._rows = 0
        self._ambiguous: set[int] = set()
        self._stated_rows: int | None = None
        self._guessed: tuple[str, str] | None = None
        self._has_clock = self._has_sizes = False
        self._like_bars = mapping.layout is GENERIC["trades"] and may_be_bars(
            table, self._size, options.overrides
        )

    def see_batch(self, batch: Batch) -> None:
        self._rows += len(batch)
        self._stated_rows = self._stated_rows if batch.record is None else batch.record
        self.spare.check_symbols(batch)

    def see_names(self, batch: Batch, names: list[tuple[str, ...]]) -> None:
        if batch.guessed and not self._guessed:
            accented = (text for name in names for text in name if not text.isascii())
            self._guessed = next(((batch.guessed, text) for text in accented), None)

    def see_stamps(self, stamps: Int[np.ndarray, " rows"], which: Int[np.ndarray, " rows"]) -> None:
        self._has_clock = self._has_clock or bool((stamps % DAY).any())
        self._like_bars = self._like_bars and _on_a_grid(stamps, which)

    def see_ambiguous(self, stamps: Int[np.ndarray, " rows"]) -> None:
        """Record the dates of in-session rows stamped in an hour that another zone repeats."""
        self._ambiguous.update((stamps // DAY).tolist())

    def see_sizes(self, sizes: Float[np.ndarray, " rows"]) -> None:
        self._has_sizes = self._has_sizes or bool(sizes.any())

    def no_volume(self) -> list[str]:
        """Return a warning if all sizes are zero, naming another volume column if there is one."""
        if self._has_sizes or self._size is None:
            return []
        return list(self.spare.other_volumes(self._size, self._mapping.clock))

    def finish(self, has_stamps: bool, names: set[str]) -> Iterator[str]:
        """Yield warnings, or raise an `InputError`. `names` are the stocks that had a row."""
        table = self._table
        if has_stamps and self._like_bars and self._size is not None:
            raise looks_like_bars(table, self._size, "stamps on a regular grid")
        if has_stamps and not self._has_clock and self._rows > 1:
            raise InputError(
                f"{table.name}: every stamp is at midnight, so it has dates and no times of day. "
                f'{table.list_columns()} Pass columns={{"time": "NAME"}} if the times are in '
                "another column. Daily rows show nothing of the day's shape: get intraday ones."
            )
        if (stated := self._stated_rows) is not None and not 0 <= stated - self._rows <= 2:
            yield (
                f"{table.name}: its last line counts {stated:,} rows, and it has {self._rows:,}. "
                "Unless you removed or added rows, download it again."
            )
        if self._guessed:
            yield (
                f"{table.name} is not Unicode, and was read as {self._guessed[0]}. If a name such "
                f'as {self._guessed[1]!r} looks wrong, name the encoding, such as encoding="cp932".'
            )
        if is_stamp(label := table.header[self._mapping.clock]):
            yield (
                f"{table.name}: a column is named {label!r}, so the first row may have been taken "
                "for a header. Load it with header=None."
            )
        if self._ambiguous:
            yield (
                f"{table.name}: on {format_list(map(date_of, sorted(self._ambiguous)))}, the "
                "stamps' zone has an hour twice, and all its rows were put in the first. To tell "
                "the two apart, write the stamps with their offset."
            )
        if blank := [symbol for symbol in table.symbols if symbol not in names]:
            yield f"{table.name}: the columns of {format_list(blank)} are blank."
        yield from self.spare.unread_flags()


def check_span(one: range, other: range, name: str) -> range:
    """Return the range of days since 1970 that covers both ranges, and refuse one too long."""
    both = (
        range(min(one[0], other[0]), max(one.stop, other.stop)) if one and other else one or other
    )
    if len(both) > limits.DATES:
        raise InputError(
            f"{name}: the dates run from {date_of(both[0])} to {date_of(both[-1])}, over the limit "
            f"of {limits.DATES:,} days. Correct or remove the stray dates."
        )
    return both


def _on_a_grid(stamps: Int[np.ndarray, " rows"], which: Int[np.ndarray, " rows"]) -> bool:
    """Return whether the stamps are as regular as those of bars.

    No stock may have two rows at once, and the stamps must all be on the minute, or be whole
    seconds that are nearly all one step apart.
    """
    if (stamps % SECOND).any():
        return False
    order = np.lexsort((stamps, which))
    gaps = np.diff(stamps[order])[np.diff(which[order]) == 0]
    is_even = len(gaps) >= _MIN_ROWS and np.mean(gaps == np.median(gaps)) > 0.9
    return bool(gaps.all() and (is_even or not (stamps % MINUTE).any()))
