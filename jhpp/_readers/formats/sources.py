"""This module turns the user's `source` into one table for each file or frame."""

import glob
import io
import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from jhpp._readers.formats.archives import File, unpack
from jhpp._readers.formats.delimited import read_delimited
from jhpp._readers.formats.frames import is_frame, read_frame, read_parquet
from jhpp._readers.formats.header import HeaderHints
from jhpp._readers.formats.table import Batch, Table, plain_name
from jhpp._readers.formats.wide import stacked
from jhpp._utils.errors import InputError

_NEVER_DATA = re.compile(
    r"(?!.*\.([ct]sv(\.\w+)?|parquet)$)(licen[cs]e|.*read_?me|copying|notice|changelog|citation)"
    r"|(thumbs\.db|desktop\.ini|_SUCCESS|_(common_)?metadata|(md5|sha\d+)sums(\.txt)?)$"
    r"|.*\.(md5|sha\d*|crc|checksum)$",
    re.IGNORECASE,
)
_DOCUMENT = re.compile(r".*\.(md|rst|pdf|html?|docx?|png|jpe?g|py|ipynb|r|sh|toml|ya?ml|nc)$", re.I)


@dataclass(eq=False)
class Sources:
    """This finds and opens the tables of a source.

    Attributes:
        companions: A pattern for the files that vendors ship beside trades, but that hold none.
        apart: Files in the source's folders that are read for another purpose.
        skipped: The documents that were passed over so far, which a user may want to know of.
    """

    hints: HeaderHints
    encoding: str | None = None
    companions: str = "(?!)"
    apart: tuple[Any, ...] = ()
    skipped: list[str] = field(default_factory=list)
    _copies: dict[Path, Path] = field(default_factory=dict)

    def tables(self, source: Any) -> Iterator[Table]:
        """Yield a table for each frame, file or archive member, opening each only when needed."""
        return map(stacked, self._tables(source))

    def _tables(self, source: Any) -> Iterator[Table]:
        items = self._expand(source)
        for position, item in enumerate(items):
            if not isinstance(item, Path):
                yield read_frame(item, f"Frame {position}" if len(items) > 1 else "The frame")
                continue
            for file in unpack(File.on_disk(self._rereadable(item), str(item)), self._is_data):
                if file.start().startswith(b"PAR1"):
                    yield _with_partitions(read_parquet(file))
                else:
                    yield _with_partitions(read_delimited(file, self.hints, self.encoding))

    def _rereadable(self, path: Path) -> Path:
        """Return the path, or for a pipe a temporary copy, since a pipe can be read only once."""
        if path not in self._copies and os.path.exists(path) and path.is_fifo():
            self._copies[path] = Path(folder := tempfile.mkdtemp(), "pipe")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            with path.open("rb") as pipe, self._copies[path].open("wb") as file:
                shutil.copyfileobj(pipe, file)
        return self._copies.get(path, path)

    def _expand(self, source: Any) -> list[Any]:
        single = is_frame(source) or isinstance(source, str | bytes | Mapping | io.IOBase)
        entries = list(source) if isinstance(source, Iterable) and not single else [source]
        if not entries:
            raise InputError(
                "source is an empty list. Give at least one file, folder or DataFrame."
            )
        items = [item for entry in entries for item in self._items(entry)]
        _check_once([item for item in items if isinstance(item, Path)])
        return items

    def _items(self, entry: Any) -> list[Any]:
        if is_frame(entry):
            return [entry]
        if not isinstance(entry, str | os.PathLike) or entry == "" or "\0" in str(entry):
            found = repr(entry) if isinstance(entry, str) else f"a {type(entry).__name__}"
            raise InputError(
                f"source must be a path, a folder, a DataFrame or a list of them, not {found}."
            )
        if re.match(r"\w\w+://", str(entry)):
            raise InputError(f"{entry}: jhpp cannot read URLs. Download it, and give its path.")
        path = Path(os.path.expanduser(entry))
        if os.path.isdir(path):
            children = _children(path)
        elif os.path.lexists(path) or not (children := sorted(map(Path, glob.glob(str(path))))):
            return [path]
        if files := self._files_among(children):
            return list(files)
        raise InputError(f"{path}: it has no data files. Give a folder of CSV or Parquet files.")

    def _files_among(self, paths: list[Path]) -> list[Path]:
        files = []
        apart = {os.path.realpath(x) for x in self.apart if isinstance(x, str | os.PathLike)}
        for path in paths:
            if path.is_dir():
                files += [] if _is_hidden(path.name) else self._files_among(_children(path))
            elif self._is_data((path.name,)) and os.path.realpath(path) not in apart:
                files.append(path)
        return files

    def _is_data(self, parts: tuple[str, ...]) -> bool:
        name = parts[-1]
        if any(map(_is_hidden, parts)) or _NEVER_DATA.match(name):
            return False
        if _DOCUMENT.match(name):
            self.skipped.append(name)
            return False
        return not re.fullmatch(self.companions, name, re.IGNORECASE)


def _is_hidden(name: str) -> bool:
    return name not in (".", "..") and name.startswith((".", "~$", "__MACOSX", "__pycache__"))


def _children(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Check the folder's permissions.") from None


def _check_once(paths: list[Path]) -> None:
    seen = set()
    for path in paths:
        if (real := os.path.realpath(path)) in seen:
            raise InputError(f"{path}: given twice, so its rows would count twice. Give it once.")
        seen.add(real)


def _with_partitions(table: Table) -> Table:
    """Add a column for each folder just above the file that is named like `symbol=XYZ`."""
    taken, width, extra = set(map(plain_name, table.header)), len(table.header), {}
    for folder in table.path[-2::-1]:
        if not (match := re.fullmatch(r"(\w+)=(.*)", folder)):
            break
        if plain_name(match[1]) not in taken:
            extra[match[1]] = unquote(match[2]).replace("__HIVE_DEFAULT_PARTITION__", "")
    texts = list(extra.values())

    def batches(positions: Sequence[int], clock: int | None) -> Iterator[Batch]:
        own = [at for at in positions if at < width] or [0]
        for batch in table.batches(own, clock if clock in own else None):
            more = {at: pa.repeat(texts[at - width], len(batch)) for at in positions if at >= width}
            yield replace(batch, values={**batch.values, **more})

    return replace(table, header=(*table.header, *extra), batches=batches) if extra else table
