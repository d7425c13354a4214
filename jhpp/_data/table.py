"""What files and frames have in common: named columns whose rows an error can point at."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Int, Shaped

from jhpp._errors import InputError


@dataclass(frozen=True)
class Table:
    """One file or frame, with nothing interpreted yet.

    Attributes:
        name: What messages call it.
        stem: The file's name without its endings. None for a frame.
        header: The names of the columns, as written.
        values: From a position in the header to that column's values.
        place: From a row's position to words that find it, such as "line 7".
    """

    name: str
    stem: str | None
    header: tuple[str, ...]
    values: Callable[[int], pa.Array]
    place: Callable[[int], str]

    def column(self, position: int) -> Column:
        """The column at a position in the header, with its text trimmed."""
        values = self.values(position)
        if pa.types.is_dictionary(values.type):
            values = _tidy(values.dictionary).take(values.indices)
        return Column(self, self.header[position], _tidy(values))


@dataclass(frozen=True)
class Column:
    """One column's values. Text is never null: a missing value is empty."""

    table: Table
    name: str
    values: pa.Array

    @property
    def is_text(self) -> bool:
        return bool(self.values.type == pa.large_string())

    def matches(self, pattern: str) -> Bool[np.ndarray, " rows"]:
        """Which values are, from end to end, text of this pattern."""
        return as_numpy(pc.match_substring_regex(self.values, f"^(?:{pattern})$"))

    def refuse(self, bad: Bool[np.ndarray, " rows"], why: str) -> None:
        """Raise an error that shows the first bad value, if there is one."""
        if not bad.any():
            return
        row = int(bad.argmax())
        cell = self.values[row]
        text = str(cell) if cell.is_valid else ""
        value = repr(shorten(text)) if text else "an empty value"
        others = f" ({bad.sum():,} rows are like this.)" if bad.sum() > 1 else ""
        raise InputError(
            f"{self.table.name}, {self.table.place(row)}, column {self.name!r}: "
            f"{value} {why}{others}"
        )

    def wrong_type(self, fix: str) -> InputError:
        """The error for a frame's column whose type cannot be read."""
        return InputError(
            f"{self.table.name}, column {self.name!r}: cannot read values of type "
            f"{self.values.type}. {fix}"
        )


def _tidy(values: pa.Array) -> pa.Array:
    if values.type not in (pa.string(), pa.large_string(), pa.string_view(), pa.null()):
        return values
    return pc.utf8_trim_whitespace(values.cast(pa.large_string()).fill_null(""))


def as_numpy(values: pa.Array | pa.ChunkedArray) -> Shaped[np.ndarray, " rows"]:
    return np.asarray(values.to_numpy(zero_copy_only=False))


def distinct(values: pa.Array) -> tuple[list[str], Int[np.ndarray, " rows"]]:
    """The different texts, and the position of each row's among them."""
    encoded = values.dictionary_encode()
    return encoded.dictionary.to_pylist(), as_numpy(encoded.indices)


def plain_name(name: str) -> str:
    """A column's name without its case, spaces and punctuation, for matching."""
    return re.sub(r"[\W_]+", "", name).casefold() or name.strip()


def shorten(text: str, width: int = 60) -> str:
    return text if len(text) <= width else f"{text[:width]}..."
