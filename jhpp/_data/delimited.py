"""From a CSV file to a table of text, with one row for each line that is not blank."""

import csv
import io
import itertools
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
from jaxtyping import Bool

from jhpp._data.decoding import read_text
from jhpp._data.table import Table, as_numpy, plain_name
from jhpp._errors import InputError

_SEPARATORS = ",;\t|"
_MOST_TITLE_LINES = 50


class _Header(NamedTuple):
    names: tuple[str, ...]
    separator: str
    line: int
    end: int  # in bytes


def read_delimited(path: Path, known: Collection[str]) -> Table:
    """Read every column as text. `known` holds names that tell the header from a title."""
    data = read_text(path)
    header = _find_header(data, known, path)
    cells = _read_cells(data, header, path)
    filled = ~_blank_rows(cells)
    if not filled.any():
        raise InputError(f"{path}: it has a header but no rows. Export the data again.")
    if not filled.all():
        cells = cells.filter(filled)
    return Table(
        name=str(path),
        stem=re.sub(r"(\.(csv|tsv|txt))?(\.gz)?$", "", path.name, flags=re.IGNORECASE),
        header=header.names,
        values=lambda position: cells.column(position).combine_chunks(),
        place=lambda row: f"line {header.line + 1 + np.flatnonzero(filled)[row]}",
    )


def _split(line: str, separator: str) -> tuple[str, ...]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return tuple(cell.strip() for cell in cells)


def _find_header(data: bytes, known: Collection[str], path: Path) -> _Header:
    """The first line with known names and only narrower lines above, or else the first line."""
    above: list[_Header] = []
    stream = io.BytesIO(data)
    lines = ((n, raw.decode()) for n, raw in enumerate(stream, 1) if raw.strip(b" \n,;\t|"))
    for number, line in itertools.islice(lines, _MOST_TITLE_LINES):
        separator = max(_SEPARATORS, key=line.count)
        header = _Header(_split(line, separator), separator, number, stream.tell())
        recognised = sum(plain_name(name) in known for name in header.names)
        if recognised >= 2 and all(_is_title(other, header) for other in above):
            return header
        above.append(header)
    if not above:
        raise InputError(f"{path}: the file is empty. Export the data again.")
    return above[0]


def _is_title(line: _Header, header: _Header) -> bool:
    return sum(map(bool, line.names)) < sum(map(bool, header.names))


def _read_cells(data: bytes, header: _Header, path: Path) -> pa.Table:
    cells = _parse(data, header)
    if cells is None:
        data = data[: header.end] + re.sub(rb"(?m)^[ \t,;|]+$", b"", data[header.end :])
        cells = _parse(data, header)
    if cells is None:
        raise InputError(f"{path}{_find_broken_line(data, header)}")
    return cells


def _parse(data: bytes, header: _Header) -> pa.Table | None:
    """The cells below the header, or None unless each line gave exactly one row."""
    names = [str(position) for position in range(len(header.names))]
    if header.end == len(data):
        return pa.table({name: pa.array([], pa.large_string()) for name in names})
    try:
        cells = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[header.end :]),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=header.separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    lines = data.count(b"\n", header.end) + (not data.endswith(b"\n"))
    return cells if len(cells) == lines else None  # An open quote swallows the lines after it.


def _find_broken_line(data: bytes, header: _Header) -> str:
    for number, raw in enumerate(io.BytesIO(data[header.end :]), header.line + 1):
        if raw.count(b'"') % 2:
            return (
                f", line {number}: a quote is not closed. Close it, and keep each row on one line."
            )
        count = len(_split(raw.decode(), header.separator))
        if raw.strip() and count != len(header.names):
            return (
                f", line {number}: the header on line {header.line} has {len(header.names)} "
                f"columns, but this line has {count}. Complete or remove it, and put quotes around "
                f"any value that holds {header.separator!r}."
            )
    return ": it cannot be read as CSV. Save it with a header, commas and one row a line."


def _blank_rows(cells: pa.Table) -> Bool[np.ndarray, " rows"]:
    blank = np.ones(len(cells), bool)
    for column in cells.columns:
        if blank.any():
            blank &= as_numpy(pc.equal(pc.utf8_trim_whitespace(column), ""))
    return blank
