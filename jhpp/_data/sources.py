"""From what the user passed as `source` to one table for each file or frame."""

import io
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from jhpp._data.delimited import read_delimited
from jhpp._data.frames import is_frame, read_frame
from jhpp._data.table import Table
from jhpp._errors import InputError

_NOT_DATA = re.compile(
    r"(?!.*\.[ct]sv(\.gz)?$)(licen[cs]e|readme|copying|notice)|(thumbs\.db|desktop\.ini)$",
    re.IGNORECASE,
)


def read_tables(source: Any, known: Collection[str]) -> Iterator[Table]:
    """Read each file or frame in turn. `known` holds names that mark a file's header."""
    items = _expand(source)
    for position, item in enumerate(items):
        if isinstance(item, Path):
            yield read_delimited(item, known)
        else:
            yield read_frame(item, f"Frame {position}" if len(items) > 1 else "The frame")


def _expand(source: Any) -> list[Any]:
    single = isinstance(source, str | bytes | Mapping | io.IOBase) or is_frame(source)
    entries = list(source) if isinstance(source, Iterable) and not single else [source]
    if not entries:
        raise InputError("source is an empty list. Give at least one file, folder or DataFrame.")
    items = [item for entry in entries for item in _items(entry)]
    _check_once([item for item in items if isinstance(item, Path)])
    return items


def _items(entry: Any) -> list[Any]:
    if is_frame(entry):
        return [entry]
    if not isinstance(entry, str | os.PathLike) or entry == "":
        found = "empty text" if isinstance(entry, str) else f"a {type(entry).__name__}"
        raise InputError(
            f"source must be a path, a folder, a DataFrame or a list of them, not {found}."
        )
    path = Path(os.path.expanduser(entry))
    if not os.path.isdir(path):
        return [path]
    if files := _files_under(path):
        return list(files)
    raise InputError(f"{path}: the folder has no data files. Give a folder of CSV files.")


def _files_under(folder: Path) -> list[Path]:
    try:
        children = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Check the folder's permissions.") from None
    files = []
    for child in children:
        if child.name.startswith((".", "__MACOSX")):
            continue
        if child.is_dir():
            files += _files_under(child)
        elif not _NOT_DATA.match(child.name):
            files.append(child)
    return files


def _check_once(paths: list[Path]) -> None:
    seen = set()
    for path in paths:
        if (real := os.path.realpath(path)) in seen:
            raise InputError(f"{path}: given twice, so its trades would count twice. Give it once.")
        seen.add(real)
