"""This module finds the header and the separator of a text file."""

import csv
import itertools
import re
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from jhpp._readers.formats.decoding import Lines
from jhpp._readers.formats.table import check_width, plain_name
from jhpp._readers.formats.wide import join_header_rows
from jhpp._utils.errors import InputError

BLANK = " \t\n,;|"
"""A line that holds only these characters counts as empty."""

_SEPARATORS = ",;\t|"
_MAX_TITLE_LINES = 100
_STAMP = re.compile(
    r"\[?((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(\d{8}|\w+[-/. ]+\w+[-/. ,]+\d+)"
    r",?[ T:_-]+\d\d?:\d\d[\d:.,]* ?([AP]M)? ?[\w/+:-]*\]?",
    re.IGNORECASE,
)


class Header(NamedTuple):
    """This describes a line that is read as a header: its names, and where the rows begin."""

    names: tuple[str, ...]
    separator: str  # A space stands for any run of spaces.
    line: int  # The rows begin after the line with this number.
    first_row: tuple[str, ...] = ()
    is_in_file: bool = True


class HeaderHints(NamedTuple):
    """These hints help to tell a header from a title or a row of data.

    Attributes:
        names: The plain names that a header might hold.
        default_header: A function from a file's path and number of columns to the column names,
            for vendors whose files have no header. It returns None for other files.
        by_position: Whether the user picks columns by position, as in a file with no header.
    """

    names: Collection[str]
    default_header: Callable[[tuple[str, ...], int], tuple[str, ...] | None] = lambda *_: None
    by_position: bool = False


def is_stamp(text: str) -> bool:
    """Return whether text looks like a date with a time of day."""
    return len(text) < 80 and _STAMP.fullmatch(text) is not None


def split(line: str, separator: str) -> tuple[str, ...]:
    """Return a line's cells, unquoted and trimmed."""
    line = line.strip() if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return tuple(cell.strip() for cell in cells)


def find_header(
    blocks: Iterator[Lines], hints: HeaderHints, path: tuple[str, ...], name: str
) -> Header:
    """Return the first line with known names and only titles above, or the first full line."""
    lines = _first_lines(blocks, hints.names, name)
    if not lines:
        raise InputError(f"{name}: the file is empty. Export the data again.")
    if wide := _wide_header(lines):
        return _with_first_row(wide, lines)
    for least in (2, 1):
        for at, line in enumerate(lines):
            known = _known(line.names, hints.names)
            is_enough = known >= 2 or (known >= least and not _has_values(line))
            is_enough = is_enough and not any(map(is_stamp, line.names))
            if is_enough and all(_is_title(other, line) for other in lines[:at]):
                return _with_first_row(line, lines[at + 1 :])
    widths = [len(line.names) for line in lines]
    usual = max(widths[::-1], key=widths.count)
    full = [at for at, line in enumerate(lines) if len(line.names) == usual]
    at = next((at for at in full if not _is_title(lines[at], lines[full[-1]], 2)), full[0])
    line, names = lines[at], hints.default_header(path, len(lines[at].names))
    numbers = tuple(map(str, range(len(line.names))))
    is_row = _has_values(line) and line.names != numbers
    if is_row and (names or hints.by_position or any(map(is_stamp, line.names))):
        names = (*(names or ()), *numbers[len(names or ()) :])[: len(numbers)]
        return Header(names, line.separator, 0, line.names, is_in_file=False)
    return _with_first_row(line if all(_is_title(x, line) for x in lines[:at]) else lines[0], lines)


def _wide_header(lines: list[Header]) -> Header | None:
    """Find a header of two or three lines, with the fields on one and the symbols on another."""
    for at, (top, second) in enumerate(itertools.pairwise(lines)):
        if len(top.names) > 2 and any(map(is_stamp, top.names)):
            break
        third = lines[at + 2].names if at + 2 < len(lines) else ()
        if joined := join_header_rows(top.names, second.names, third):
            return Header(joined[0], top.separator, lines[at + joined[1] - 1].line)
    return None


def _first_lines(blocks: Iterator[Lines], known: Collection[str], name: str) -> list[Header]:
    found: list[Header] = []
    for block in blocks:
        if not block.data.strip(BLANK.encode()):
            continue
        for number, text in enumerate(block.data.decode().split("\n"), block.first):
            if text.strip(BLANK):
                separator = _separator(text, known)
                found.append(Header(split(text, separator), separator, number))
                check_width(len(found[-1].names), f"{name}, line {number}")
            if len(found) == _MAX_TITLE_LINES:
                return found
    return found


def _separator(line: str, known: Collection[str]) -> str:
    """Return a line's separator. Among several, choose the one that gives the most known names."""
    unquoted = re.sub(r'"[^"]*"', "", line)
    if marks := [mark for mark in _SEPARATORS if mark in unquoted]:
        return max(marks, key=lambda m: (_known(split(line, m), known), unquoted.count(m), m))
    if is_stamp(line.strip()):
        return ","
    words = split(line, " ")
    has_names = _known(words, known) >= 2 and plain_name(line) not in known
    return " " if has_names or (len(words) > 2 and _has_values(Header(words, " ", 0))) else ","


def _known(names: tuple[str, ...], known: Collection[str]) -> int:
    return sum(plain_name(name) in known for name in names[:200])


def _has_values(line: Header) -> bool:
    """Return whether a line has a number or a stamp, and so is probably a row of data."""
    return any(re.match(r"[+-]?\d[\d.,:/ -]*($|T\d)", x) or is_stamp(x) for x in line.names)


def _is_title(line: Header, header: Header, times: int = 1) -> bool:
    """Return whether a line is a comment, all words, or under 1 / `times` as wide as `header`."""
    filled, width = (sum(map(bool, each.names)) for each in (line, header))
    is_words = times == 1 and (not _has_values(line) or line.separator != header.separator)
    return line.names[0].startswith("#") or is_words or times * filled < width + times - 1


def _with_first_row(header: Header, lines: list[Header]) -> Header:
    rows = (line for line in lines if line.line > header.line and _has_values(line))
    return header._replace(first_row=next(rows, Header((), "", 0)).names)
