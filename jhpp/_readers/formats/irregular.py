"""This module parses text with blank lines, notes, repeated headers or values that span lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from jhpp._data import limits
from jhpp._readers.formats.decoding import Lines
from jhpp._readers.formats.header import BLANK, Header, split
from jhpp._readers.formats.table import Batch, plain_name
from jhpp._utils.errors import InputError

NOTE = "a note or a total"

_NOTE = re.compile(
    r"#|//|```|[-=_*+]{3}|\(?\d[\d,]* (rows?|records?)\b|©"
    r"|(grand |sub)?totals?\b|(sum|average|mean|count)(:|$)|end of\b"
    r"|(source|notes?|generated|exported|downloaded|created|copyright)\b",
    re.IGNORECASE,
)


def parse(
    lines: Lines, header: Header, positions: Sequence[int], clock: int | None, name: str
) -> tuple[Batch, Lines | None]:
    """Parse line by line. Return the rows, and any last lines that end inside quotes."""
    columns: list[list[str]] = [[] for _ in positions]
    numbers: list[int] = []
    skipped: Counter[str] = Counter()
    record, unfinished, width = None, None, len(header.names)
    least = len(header.names) - next((i for i, x in enumerate(header.names[::-1]) if x), 0)
    least = max(least, max(positions) + 1)
    for number, cells in _records(lines, header, name):
        if cells is None:
            unfinished = lines.after(number - lines.first)
            break
        fits = least <= len(cells) and not any(cell.strip() for cell in cells[width:])
        if not (fits and clock is not None and re.match(r"[^#]*\d", cells[clock])):
            filled = [cell.strip() for cell in cells if cell.strip()]
            if not filled or _is_header(cells, header):
                continue
            if clock is not None and filled[0].upper() == "END":  # NYSE ends with END, date, count.
                record = int(filled[2]) if re.fullmatch(r"\d{1,18}", "".join(filled[2:3])) else None
                continue
            if (clock is not None or not fits) and _is_note(filled, number, header):
                skipped[NOTE] += 1
                continue
            if not fits:
                raise _wrong_width(name, number, len(cells), header)
        numbers.append(number)
        for column, position in zip(columns, positions, strict=True):
            column.append(cells[position])
    values = {at: pa.array(x, pa.large_string()) for at, x in zip(positions, columns, strict=True)}
    places = np.array(numbers)
    batch = Batch(values, lambda row: f"line {places[row]}", skipped, record, lines.guessed)
    return batch, unfinished


def open_quote(name: str, number: int) -> InputError:
    """Return the error for a quote that opens on this line and never closes."""
    return InputError(
        f"{name}, line {number}: a quote is not closed. Close it, and write a quote inside a "
        "quoted value twice."
    )


def _records(lines: Lines, header: Header, name: str) -> Iterator[tuple[int, Sequence[str] | None]]:
    """Yield each record's first line number and its cells, which are None if it is unfinished."""
    separator = header.separator
    spaces = "" if separator == " " else " *"
    quoted = r'"(?:[^"]|"")*+'
    mark = re.escape(separator)
    closed = rf'{spaces}(?:{quoted}"[^{mark}]*+|[^"{mark}][^{mark}]*+|)'
    ends_in_quotes = re.compile(rf"(?:(?>{closed}){mark})*+{spaces}{quoted}")
    texts = enumerate(lines.data.decode().split("\n")[:-1], lines.first)
    for number, text in texts:
        if not text.strip(BLANK):
            continue
        if '"' not in text:
            yield number, text.split(None if separator == " " else separator)
            continue
        parts, size = [text], len(text)
        while ends_in_quotes.fullmatch('"' * (len(parts) > 1) + parts[-1]):
            if (following := next(texts, None)) is None:
                yield number, None
                return
            parts.append(following[1])
            if (size := size + len(parts[-1]) + 1) > limits.LINE_BYTES:
                raise open_quote(name, number)
        yield (
            number,
            split(text, separator) if len(parts) == 1 else _joined(parts, header, name, number),
        )


def _joined(parts: list[str], header: Header, name: str, number: int) -> Sequence[str]:
    """Return the cells of a record that spans lines. Refuse a stray quote that swallows rows."""
    marks = len(header.names) - 1
    is_row = [
        part.count(header.separator) >= marks and re.search(r"\d:\d|\d{5}", part) for part in parts
    ]
    if sum(map(bool, is_row)) > 1:
        raise open_quote(name, number)
    reader = csv.reader(
        [f"{part}\n" for part in parts],
        delimiter=header.separator,
        skipinitialspace=True,
        strict=True,
    )
    try:
        return next(reader)
    except csv.Error:
        raise open_quote(name, number) from None


def _is_header(cells: Sequence[str], header: Header) -> bool:
    """Return whether a line repeats the header, as when files were joined end to end."""
    return [plain_name(x) for x in cells if x.strip()] == [plain_name(x) for x in header.names if x]


def _is_note(filled: list[str], number: int, header: Header) -> bool:
    """Return whether a line is a comment, a total, a row of units, or a title above the rows."""
    if _NOTE.match(filled[0]):
        return True
    has_values = any(re.match(r"[+-]?\d", cell) for cell in filled)
    return not has_values and number <= header.line + (1 if header.is_in_file else 10)


def _wrong_width(name: str, number: int, count: int, header: Header) -> InputError:
    above = f"the header on line {header.line} has" if header.is_in_file else "other lines have"
    return InputError(
        f"{name}, line {number}: {above} {len(header.names)} columns, but this line has {count}. "
        f"Complete or remove it, and put quotes around any value that holds {header.separator!r}."
    )
