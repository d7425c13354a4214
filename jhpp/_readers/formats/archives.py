"""This module unpacks compressed files and archives, which it recognises by content, not name."""

from __future__ import annotations

import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from xopen import xopen

from jhpp._data import limits
from jhpp._utils.errors import InputError

BLOCK = 2**21
"""This many bytes are read at a time."""

_MAX_LAYERS = 3
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": ("an Excel workbook", "Save it as CSV"),
    rb"ARROW1": ("an Arrow file", "Save it as Parquet"),
    rb"DBN[\x01-\x09]": ("in Databento's binary encoding", "Export it as CSV"),
    rb"\x89HDF": ("an HDF5 or netCDF file", "Open a saved fit with jhpp.load. Save data as CSV"),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": ("an archive other than zip", "Unpack it"),
    rb"%PDF-": ("a PDF document", "Give the data as CSV"),
    rb"(\xef\xbb\xbf)?\s*(\{\s*\"|\[\s*[{\[])": ("JSON", "Save it as CSV"),
    rb"(?i:\s*<(!doctype|html|\?xml))": ("a web page or XML", "Download the data again as CSV"),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the data with git lfs pull"),
}


class DecompressionLimit:
    """This limits how many bytes one file on disk may unpack to, over all its members."""

    def __init__(self, name: str, size: int) -> None:
        self._name, self._size = name, size
        self._spent: dict[Any, int] = {}
        self._total = 0

    def record(self, member: Any, unpacked: int, packed: int | None = None) -> None:
        """Count a member's bytes so far, and the `packed` bytes that they came from, if known."""
        self._total += max(unpacked - self._spent.get(member, 0), 0)
        self._spent[member] = max(unpacked, self._spent.get(member, 0))
        size = self._size if packed is None else packed
        if max(unpacked, self._total * (packed is None)) > max(
            limits.UNPACKED_BYTES, limits.UNPACKED_RATIO * size
        ):
            raise InputError(
                f"{self._name}: it unpacks to over {limits.UNPACKED_BYTES >> 20} MiB and over "
                f"{limits.UNPACKED_RATIO} times its size, which is the limit. If it is real data, "
                "unpack it and give the plain file."
            )


@dataclass(frozen=True)
class File:
    """A `File` is a stream of bytes that can be reopened, on disk or inside an archive.

    Attributes:
        name: The name that messages use for the file.
        path: The file's folders, the archives that hold it, and its own name.
        opener: A context manager that gives the stream, and a function that returns how many bytes
            of the file on disk have been read, or None if that is unknown.
        layers: The number of archives and compressions around the file.
    """

    name: str
    path: tuple[str, ...]
    opener: Callable[[], AbstractContextManager[tuple[IO[bytes], Callable[[], int | None]]]]
    limit: DecompressionLimit
    layers: int = 0

    @classmethod
    def on_disk(cls, path: Path, name: str) -> File:
        @contextmanager
        def opener() -> Iterator[tuple[IO[bytes], Callable[[], int | None]]]:
            with open(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)), "rb") as stream:
                yield stream, stream.tell

        try:
            path.open("rb").close()
            size = path.stat().st_size
        except FileNotFoundError:
            raise InputError(f"{name}: there is no such file or folder. Check the path.") from None
        except OSError as error:
            raise InputError(
                f"{name}: {error.strerror}. Check the path and its permissions."
            ) from None
        return cls(name, Path(name).absolute().parts, opener, DecompressionLimit(name, size))

    def blocks(self, size: int | None = None) -> Iterator[bytes]:
        """Yield the unpacked bytes a block at a time, and enforce the limit on unpacking."""
        with self.damage_as_error(), self.opener() as (stream, used):
            total = 0
            while block := stream.read(size or BLOCK):
                total += len(block)
                self.limit.record(self.path, total, used())
                yield block

    def start(self) -> bytes:
        """Return the first bytes, which identify the format."""
        with self.damage_as_error(), self.opener() as (stream, _):
            return stream.read(512)

    @contextmanager
    def damage_as_error(self) -> Iterator[None]:
        """Turn any library's error for a truncated or corrupt file into an `InputError`."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise InputError(
                f"{self.name}: the data is truncated or damaged ({error}). "
                "Download or save the file again."
            ) from None


def unpack(file: File, is_data: Callable[[tuple[str, ...]], bool]) -> Iterator[File]:
    """Yield the file itself, or the files that it holds. `is_data` selects an archive's members."""
    start = file.start()
    for magic, (kind, fix) in _OTHER_FORMATS.items():
        if re.match(magic, start, re.DOTALL):
            raise _unsupported(file, kind, fix)
    inner, is_zip = _decompressed(file), start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    if not is_zip and inner.start() == start:
        yield file
    elif file.layers == _MAX_LAYERS:
        raise _unsupported(file, f"packed more than {_MAX_LAYERS} times over", "Unpack it")
    elif not is_zip:
        yield from unpack(inner, is_data)
    else:
        for member in _members(file, is_data):
            yield from unpack(member, is_data)


def _unsupported(file: File, kind: str, fix: str) -> InputError:
    return InputError(
        f"{file.name}: it is {kind}, which is not supported. {fix}, or load the data as a "
        "DataFrame and pass that."
    )


def _decompressed(file: File) -> File:
    """Wrap a file in xopen. Our streams have no names, so that xopen judges them by content."""

    @contextmanager
    def opener() -> Iterator[tuple[IO[bytes], Callable[[], int | None]]]:
        with file.opener() as (packed, used), xopen(packed, "rb", threads=0) as stream:
            yield stream, used

    return replace(file, opener=opener, layers=file.layers + 1)


def _members(file: File, is_data: Callable[[tuple[str, ...]], bool]) -> Iterator[File]:
    with ExitStack() as stack:
        with file.damage_as_error():
            archive = stack.enter_context(zipfile.ZipFile(stack.enter_context(file.opener())[0]))
        if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
            raise _unsupported(file, "a workbook or an office document", "Save it as CSV")
        members = sorted((x for x in archive.infolist() if x.filename[-1:] not in "/"), key=_parts)
        if not (members := [member for member in members if is_data(_parts(member))]):
            raise InputError(f"{file.name}: the archive has no data files. Download it again.")
        for member in members:
            file.limit.record((*file.path, *_parts(member)), member.file_size)
        for member in members:
            yield _member(file, archive, member)


def _parts(member: zipfile.ZipInfo) -> tuple[str, ...]:
    return tuple(re.split(r"[/\\]", member.filename))


def _member(file: File, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> File:
    name = f"{file.name}/{member.filename}"

    @contextmanager
    def opener() -> Iterator[tuple[IO[bytes], Callable[[], int | None]]]:
        try:
            stream = archive.open(member)
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"{name}: it is encrypted, damaged or packed by an unusual method ({error}). "
                "Unpack the archive, and give its files."
            ) from None
        stream.name = ""  # type: ignore[misc]
        with stream:
            yield stream, lambda: None

    return File(name, (*file.path, *_parts(member)), opener, file.limit, file.layers + 1)
