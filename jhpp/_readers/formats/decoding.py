"""From a file's bytes to blocks of whole lines, in UTF-8 with one kind of line ending."""

import codecs
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

from jhpp._data import limits
from jhpp._readers.formats.archives import File
from jhpp._utils.errors import InputError

_GUESS = "cp1252"
_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FIX = 'Save the file as CSV in UTF-8, or name its encoding, such as encoding="cp932".'


class Lines(NamedTuple):
    """Whole lines of a file, each with its line feed."""

    data: bytes
    first: int  # the number of the first
    length: int  # in lines
    guessed: str | None = None  # the encoding, if it was not Unicode and had to be guessed

    def after(self, lines: int) -> "Lines":
        rest = self.data.split(b"\n", lines)[-1]
        return Lines(rest, self.first + lines, self.length - lines, self.guessed)


def check_encoding(encoding: Any) -> str | None:
    """The user's `encoding=`, if Python knows it."""
    try:
        return None if encoding is None or "".encode(encoding) is None else str(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"encoding {encoding!r} is unknown. Give one such as 'cp1251'.") from None


def read_lines(file: File, encoding: str | None, size: int | None = None) -> Iterator[Lines]:
    """Text that is not Unicode, and whose encoding is not given, is read as Windows-1252."""
    blocks = file.blocks(size)
    start = next(blocks, b"")
    encoding = _marked(start) or encoding or _unmarked_utf16(start)
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    number, rest = 1, b""
    for block in itertools.chain([start], blocks, [b""]):
        try:
            data = rest + (decoder.decode(block, not block).encode() if decoder else block)
        except UnicodeError as error:
            good = block[: getattr(error, "start", 0)].decode(str(encoding), "replace")
            line = number + good.count("\n")
            raise InputError(f"{file.name}, line {line}: this is not {encoding}. {_FIX}") from None
        data, rest = _whole_lines(data, is_last=not block)
        lines = Lines(data, number, data.count(b"\n"))
        _check_lengths(lines, rest, file.name)
        if data:
            yield _as_utf8(lines, file.name)
        number += lines.length


def _marked(start: bytes) -> str | None:
    """The encoding that a byte-order mark names, if there is one."""
    return next((name for mark, name in _MARKS if start.startswith(mark)), None)


def _unmarked_utf16(start: bytes) -> str | None:
    """UTF-16 with no byte-order mark shows itself by a zero in every other byte."""
    even, odd = start[0:256:2].count(0), start[1:256:2].count(0)
    if 4 * max(even, odd) > len(start[:256]) and 8 * min(even, odd) < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _whole_lines(data: bytes, is_last: bool) -> tuple[bytes, bytes]:
    """Split data into the lines that have ended, with plain line feeds, and what follows them."""
    if is_last:
        data, rest = data.rstrip(b"\x1a"), b""  # the end-of-file mark that DOS programs write
        data += b"\n" * bool(data)
    else:  # A last carriage return waits for its line feed.
        end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        data, rest = data[:end], data[end:]
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, rest


def _check_lengths(lines: Lines, rest: bytes, name: str) -> None:
    data, start = lines.data, 0
    while end := data.rfind(b"\n", start, start + limits.LINE_BYTES + 1) + 1:
        start = end
    if start < len(data) or len(rest) > limits.LINE_BYTES + 1:
        line = lines.first + data.count(b"\n", 0, start)
        raise InputError(
            f"{name}, line {line}: it is longer than the limit of {limits.LINE_BYTES >> 20} MiB. "
            "Give a file of text, with one row on each line."
        )


def _as_utf8(lines: Lines, name: str) -> Lines:
    if (zero := lines.data.find(b"\0")) >= 0:
        line = lines.first + lines.data.count(b"\n", 0, zero)
        raise InputError(f"{name}, line {line}: it holds a zero byte, which text does not. {_FIX}")
    if lines.data.isascii():
        return lines
    try:
        lines.data.decode()
    except UnicodeDecodeError:
        data = b"\n".join(map(_recoded, lines.data.split(b"\n")))
        lines = lines._replace(data=data, guessed=_GUESS)
    return lines._replace(data=lines.data.replace(codecs.BOM_UTF8, b""))


def _recoded(line: bytes) -> bytes:
    """A line as UTF-8. Each is guessed apart, since programs append to a log in any encoding."""
    for encoding in ("utf-8", _GUESS):
        try:
            return line.decode(encoding).encode()
        except UnicodeDecodeError:
            continue
    return line.decode("latin-1").encode()
