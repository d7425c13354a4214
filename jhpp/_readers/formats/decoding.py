"""This module decodes a file into blocks of whole lines, in UTF-8 with line-feed endings."""

import codecs
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import charset_normalizer

from jhpp._data import limits
from jhpp._readers.formats.archives import File
from jhpp._utils.errors import InputError

_NARROW, _WIDE = ["utf_8", "cp1252"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_SAMPLE = 2**20
_HEADER = 128
"""A header has two separators within this many bytes. In UTF-16 or UTF-32, each has a zero byte."""
_FIX = 'Save the file as CSV in UTF-8, or name its encoding, such as encoding="cp932".'


class Lines(NamedTuple):
    """This holds a block of whole lines from a file, each with its line feed."""

    data: bytes
    first: int  # The line number of the first line.
    length: int  # The number of lines.
    guessed: str | None = None  # The encoding, if it is not Unicode and was not given.

    def after(self, lines: int) -> "Lines":
        rest = self.data.split(b"\n", lines)[-1]
        return Lines(rest, self.first + lines, self.length - lines, self.guessed)


def check_encoding(encoding: Any) -> str | None:
    """Return the user's `encoding=`, or raise an `InputError` if Python does not know it."""
    try:
        return None if encoding is None or "".encode(encoding) is None else str(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"encoding {encoding!r} is unknown. Give one such as 'cp1251'.") from None


def read_lines(file: File, encoding: str | None, size: int | None = None) -> Iterator[Lines]:
    """Yield a file's lines. Plain ASCII, which most files are throughout, needs no decoding."""
    decoder, guessed, number, rest = None, None, 1, b""
    for block in itertools.chain(file.blocks(size), [b""]):
        if decoder is None and (encoding or not _is_plain(block)):
            is_given, encoding = bool(encoding), encoding or _encoding_of(file)
            guessed = encoding if encoding == "cp1252" and not is_given else None
            decoder = codecs.getincrementaldecoder(encoding)()
        try:
            text = decoder.decode(block, not block).replace("\ufeff", "") if decoder else None
            data = rest + (block if text is None else text.encode())
        except UnicodeError as error:
            line = number + block[: getattr(error, "start", 0)].count(b"\n")
            raise InputError(f"{file.name}, line {line}: this is not {encoding}. {_FIX}") from None
        data, rest = _whole_lines(data, is_last=not block)
        lines = Lines(data, number, data.count(b"\n"), guessed)
        _check_lines(lines, rest, file.name)
        if data:
            yield lines
        number += lines.length


def _is_plain(block: bytes) -> bool:
    return block.isascii() and b"\0" not in block


def _encoding_of(file: File) -> str:
    """Return the encoding of the file's first lines that are not plain ASCII."""
    sample = next(block for block in file.blocks(_SAMPLE) if not _is_plain(block))
    if not (is_wide := sample[:_HEADER].count(0) > 1):  # The last line may end in half a character.
        sample = sample[: sample.rfind(b"\n") + 1 or None] if len(sample) == _SAMPLE else sample
    # Symbols are not prose, so no text is refused for looking odd. UTF-8 is preferred if valid.
    found = charset_normalizer.from_bytes(
        sample, cp_isolation=_WIDE if is_wide else _NARROW, threshold=100
    )
    if names := [name for match in found for name in match.could_be_from_charset]:
        return "utf_8" if "utf_8" in names else names[0]
    raise InputError(f"{file.name}: it is not text in Unicode or Windows-1252. {_FIX}")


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


def _check_lines(lines: Lines, rest: bytes, name: str) -> None:
    data, start = lines.data, 0
    while end := data.rfind(b"\n", start, start + limits.LINE_BYTES + 1) + 1:
        start = end
    if start < len(data) or len(rest) > limits.LINE_BYTES + 1:
        line = lines.first + data.count(b"\n", 0, start)
        raise InputError(
            f"{name}, line {line}: it is longer than the limit of {limits.LINE_BYTES >> 20} MiB. "
            "Give a file of text, with one row on each line."
        )
    if (zero := data.find(b"\0")) >= 0:
        line = lines.first + data.count(b"\n", 0, zero)
        raise InputError(f"{name}, line {line}: it holds a zero byte, which text does not. {_FIX}")
