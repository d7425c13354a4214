"""This module opens a file of delimited text as a table whose batches hold text.

Arrow parses a block if each of its lines is plainly one row. Any other block goes through
`irregular`, which is slower, and which finds the line at fault.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from jhpp._readers.formats import irregular
from jhpp._readers.formats.archives import File
from jhpp._readers.formats.decoding import Lines, read_lines
from jhpp._readers.formats.header import BLANK, Header, HeaderHints, find_header
from jhpp._readers.formats.table import Batch, Table

_Item = TypeVar("_Item")
_HEADER_BLOCK = 2**16


def read_delimited(file: File, hints: HeaderHints, encoding: str | None = None) -> Table:
    """Find a text file's header. Its rows are read when the table is asked for them."""
    start = read_lines(file, encoding, _HEADER_BLOCK)
    header = find_header(start, hints, file.path, file.name)

    def batches(positions: Sequence[int], clock: int | None) -> Iterator[Batch]:
        return _prefetch(parsed(positions, clock))

    def parsed(positions: Sequence[int], clock: int | None) -> Iterator[Batch]:
        unfinished = None
        for lines in _prefetch(read_lines(file, encoding)):
            lines = lines.after(min(max(header.line + 1 - lines.first, 0), lines.length))
            if unfinished:
                data, count = unfinished.data + lines.data, unfinished.length + lines.length
                lines = Lines(data, unfinished.first, count, lines.guessed or unfinished.guessed)
            if not lines.data.lstrip(BLANK.encode()):
                continue
            batch, unfinished = _parse(lines, header, positions, clock), None
            if batch is None:
                batch, unfinished = irregular.parse(lines, header, positions, clock, file.name)
            yield batch
        if unfinished:
            raise irregular.open_quote(file.name, unfinished.first)

    return Table(file.name, file.path, header.names, header.first_row, batches)


def _prefetch(items: Iterator[_Item]) -> Iterator[_Item]:
    """Fetch the next item in a thread, so that decompressing, parsing and cleaning overlap."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def _parse(
    lines: Lines, header: Header, positions: Sequence[int], clock: int | None
) -> Batch | None:
    """Parse lines with Arrow. Return None unless each is one row with a digit in its time."""
    data, separator = lines.data, header.separator
    if clock is None:
        return None
    if b'"' in data and (data.count(b'"') % 2 or f'{separator} "'.encode() in data):
        return None
    if separator == " " and (b"  " in data or b" \n" in data or b"\n " in b"\n" + data):
        return None
    wanted = [str(position) for position in positions]
    try:
        cells = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(
                column_names=[str(position) for position in range(len(header.names))],
                use_threads=False,
                block_size=len(data) + 1,
            ),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(wanted, pa.large_string()),
                include_columns=wanted,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if len(cells) != lines.length or not _all_have_digits(cells.column(str(clock))):
        return None
    values = {at: cells.column(str(at)).combine_chunks() for at in positions}
    return Batch(values, lambda row: f"line {lines.first + row}", guessed=lines.guessed)


def _all_have_digits(times: pa.ChunkedArray) -> bool:
    ends = pc.min_max(times).as_py()
    if ends["min"] >= "0" and ends["max"] < ":":  # Every value begins with a digit.
        return True
    return bool(pc.all(pc.match_substring_regex(times, r"^[^#]*\d")).as_py())
