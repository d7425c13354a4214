"""This module defines the table that every file or frame becomes, and its batches and columns."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Int, Shaped

from jhpp._data import limits
from jhpp._utils.errors import InputError
from jhpp._utils.text import shorten

Rows = Bool[np.ndarray, " rows"]


@dataclass(frozen=True)
class Batch:
    """A batch holds some rows of a table, in the columns that were asked for.

    Attributes:
        values: Each column's values, by the column's position in the header.
        place: A function from a row's index in the batch to its location, such as "line 7".
        skipped: The number of lines that were skipped because they are not rows, by reason.
        record: The number of rows that the file's closing line states, if the batch has that line.
        guessed: The encoding, if the text was not Unicode and it had to be guessed.
    """

    values: Mapping[int, pa.Array]
    place: Callable[[int], str]
    skipped: Counter[str] = field(default_factory=Counter)
    record: int | None = None
    guessed: str | None = None

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def only(self, rows: Rows) -> Batch:
        """Return the batch with only these rows, which keep their line numbers."""
        if rows.all():
            return self
        kept = np.flatnonzero(rows)
        values = {position: _plain(x).take(kept) for position, x in self.values.items()}
        return replace(self, values=values, place=lambda row: self.place(int(kept[row])))


@dataclass(frozen=True)
class Table:
    """A table is one file or frame, with nothing interpreted yet.

    Attributes:
        name: The name that messages use for the table.
        path: The file's folders and its own name. A frame's path is empty.
        header: The names of the columns, as written.
        first_row: The first row as text.
        batches: A function that reads the columns at the given positions afresh on each call. It
            also takes the time column's position, or None, which helps to tell rows from notes.
        symbols: The stocks that its header names, if each has columns of its own.
    """

    name: str
    path: tuple[str, ...]
    header: tuple[str, ...]
    first_row: tuple[str, ...]
    batches: Callable[[Sequence[int], int | None], Iterator[Batch]]
    symbols: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_width(len(self.header), self.name)

    def column(self, batch: Batch, position: int) -> Column:
        """Return the column at a position in the header, with its text trimmed."""
        raw = Column(self, batch, self.header[position], batch.values[position])
        if not pa.types.is_dictionary(raw.values.type):
            column = replace(raw, values=_tidy(raw.values))
            column.refuse_long(column.values)
            return column
        words = _tidy(raw.values.dictionary)
        raw.refuse_long(words, raw.values.indices)
        return replace(raw, values=_tidy(words.take(raw.values.indices)))

    def list_columns(self) -> str:
        return f"Its columns are {shorten(', '.join(map(repr, self.header)), 300)}."


@dataclass(frozen=True)
class Column:
    """This holds one column's values in a batch. Text is never null: a missing value is ""."""

    table: Table
    batch: Batch
    name: str
    values: pa.Array

    @property
    def is_text(self) -> bool:
        return bool(self.values.type == pa.large_string())

    @property
    def is_number(self) -> bool:
        tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
        return any(test(self.values.type) for test in tests)

    def as_text(self, fix: str) -> Column:
        """Return the column as text. Numbers and lists are converted, and other types refused."""
        values = self.values
        if self.is_text:
            return self
        if pa.types.is_list(values.type) or pa.types.is_large_list(values.type):
            if pa.types.is_nested(values.type.value_type):
                raise self.wrong_type(fix)
            values = pc.binary_join(values.cast(pa.large_list(pa.string())), ",")
        elif not self.is_number:
            raise self.wrong_type(fix)
        return replace(self, values=values.cast(pa.large_string()).fill_null(""))

    def matches(self, pattern: str) -> Rows:
        """Return which values match this regular expression in full."""
        return as_numpy(pc.match_substring_regex(self.values, f"^(?:{pattern})$"))

    def error(self, bad: Rows, why: str) -> InputError:
        """Return an error that shows the first bad value and where it is."""
        row = int(bad.argmax())
        cell = self.values[row]
        try:
            text = str(cell) if cell.is_valid else ""
        except (OverflowError, ValueError):  # A stamp that Python's datetime cannot hold.
            text = str(cell.value)
        value = repr(shorten(text)) if text else "an empty value"
        others = f" (At least {bad.sum():,} rows are like this.)" if bad.sum() > 1 else ""
        place = self.batch.place(row)
        return InputError(
            f"{self.table.name}, {place}, column {self.name!r}: {value} {why}{others}"
        )

    def refuse(self, bad: Rows, why: str) -> None:
        """Raise `error` if any row is bad. `why` follows the value in the message."""
        if bad.any():
            raise self.error(bad, why)

    def refuse_long(self, words: pa.Array, which: pa.Array | None = None) -> None:
        if words.type != pa.large_string() or not len(words):
            return
        if pc.max(pc.binary_length(words)).as_py() > limits.CELL_CHARACTERS:
            long = pc.greater(pc.utf8_length(words), limits.CELL_CHARACTERS)
            self.refuse(
                as_numpy(long if which is None else long.take(which).fill_null(False)),
                f"is over the limit of {limits.CELL_CHARACTERS:,} characters. Correct it.",
            )

    def wrong_type(self, fix: str) -> InputError:
        """Return the error for a frame's column whose type cannot be read."""
        return InputError(
            f"{self.table.name}, column {self.name!r}: cannot read values of type "
            f"{self.values.type}. {fix}"
        )


def check_width(columns: int, name: str) -> None:
    if columns > limits.COLUMNS:
        raise InputError(
            f"{name}: it has {columns:,} columns, over the limit of {limits.COLUMNS:,}. "
            "Give a file with one row for each event, and only the columns that are needed."
        )


def _plain(values: pa.Array) -> pa.Array:
    """Turn polars' string views into plain strings, since Arrow cannot pick rows from views."""
    return values.cast(pa.large_string()) if values.type == pa.string_view() else values


def _tidy(values: pa.Array) -> pa.Array:
    """Return text of any Arrow type as trimmed large strings with no nulls. Leave other types."""
    kinds = (pa.string(), pa.large_string(), pa.string_view(), pa.null())
    if values.type in (pa.binary(), pa.large_binary()):  # Some Parquet files store text as bytes.
        values = pa.array([x and x.decode(errors="replace") for x in values.to_pylist()], kinds[1])
    if values.type not in kinds:
        return values
    text = values.cast(pa.large_string()).fill_null("")
    letters = np.frombuffer(text.buffers()[2] or b"", np.uint8)
    might_be_padded = len(letters) and (letters.min() <= ord(" ") or letters.max() > ord("~"))
    return pc.utf8_trim_whitespace(text) if might_be_padded else text


def as_numpy(values: pa.Array | pa.ChunkedArray) -> Shaped[np.ndarray, " rows"]:
    return np.asarray(values.to_numpy(zero_copy_only=False))


def distinct(values: pa.Array) -> tuple[list[str], Int[np.ndarray, " rows"]]:
    """Return the distinct texts, and each row's index into them."""
    encoded = values.dictionary_encode()
    return encoded.dictionary.to_pylist(), as_numpy(encoded.indices)


def plain_name(name: str) -> str:
    """Return a column's name without its case, spaces and punctuation, for matching."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name)).casefold() or name.strip()
