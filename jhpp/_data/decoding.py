"""From a file on disk to its text, as UTF-8 bytes with one kind of line ending."""

import codecs
import gzip
import zlib
from pathlib import Path

from jhpp._errors import InputError

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"ARROW1": "an Arrow file",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}


def read_text(path: Path) -> bytes:
    """Decompress and decode a file, going by its content and not by its name."""
    data = _decompress(_read(path), path)
    for magic, kind in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError(
                f"{path}: it is {kind}, which is not supported. "
                "Save it as CSV, or load it as a DataFrame and pass that."
            )
    data = _as_utf8(data, path)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")  # the end-of-file mark that DOS programs write


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file or folder. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None


def _decompress(data: bytes, path: Path) -> bytes:
    try:
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (EOFError, OSError, zlib.error):
        raise InputError(
            f"{path}: the gzip data is truncated or damaged. Download or compress the file again."
        ) from None


def _as_utf8(data: bytes, path: Path) -> bytes:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    try:
        text = data if data.isascii() else data.decode(encoding).lstrip("\ufeff").encode()
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        cause = f"this is not {encoding.upper()} text"
    else:
        if (zero := text.find(b"\0")) < 0:
            return text
        line, cause = text.count(b"\n", 0, zero) + 1, "it holds a zero byte, which text does not"
    raise InputError(f"{path}, line {line}: {cause}. Save the file as CSV in UTF-8.")
