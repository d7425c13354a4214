"""The format that a file's name promises, for the files that jhpp writes."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa

from jhpp._utils.errors import InputError
from jhpp._utils.files import replacing

_SEPARATORS = {".tsv": "\t", ".tab": "\t", ".psv": "|"}
_PARQUET = (".parquet", ".pq")
_NETCDF = (".nc", ".nc4", ".netcdf", ".h5", ".hdf5")
_NEVER_WRITTEN = (
    *(".xls", ".xlsx", ".ods", ".json", ".jsonl", ".xml", ".html", ".pdf", ".png", ".feather"),
    *(".arrow", ".orc", ".avro", ".zarr", ".npy", ".npz", ".pkl", ".pickle", ".db", ".sqlite"),
    *(".tar", ".tgz", ".7z", ".rar", ".lz4", ".br"),
)


@contextmanager
def _zipped(file: IO[bytes], path: Path) -> Iterator[IO[bytes]]:
    member = zipfile.ZipInfo(path.stem if Path(path.stem).suffix else f"{path.stem}.csv")
    member.compress_type = zipfile.ZIP_DEFLATED
    with zipfile.ZipFile(file, "w") as archive, archive.open(member, "w", force_zip64=True) as out:
        yield out


class _Zstandard:
    """Writes each piece as a frame of its own. Arrow's stream would close the file under it."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def write(self, data: bytes) -> None:
        self._file.write(pa.compress(data, "zstd", asbytes=True))

    def __enter__(self) -> "_Zstandard":
        return self

    def __exit__(self, *_: object) -> None:
        return None


_COMPRESSORS: dict[str, Callable[[IO[bytes], Path], Any]] = {
    ".gz": lambda file, _: gzip.GzipFile("", "wb", 1, file, mtime=0),
    ".bz2": lambda file, _: bz2.BZ2File(file, "wb"),
    ".xz": lambda file, _: lzma.LZMAFile(file, "wb", preset=1),  # noqa: SIM115
    ".zst": lambda file, _: _Zstandard(file),
    ".zip": _zipped,
}
"""None of them records a date, so that equal contents give equal files."""


def check_netcdf_name(path: Path) -> Path:
    """Refuse a name, such as fit.csv, that promises another format than netCDF."""
    if path.suffix.lower() in (".csv", *_SEPARATORS, *_PARQUET, *_COMPRESSORS, *_NEVER_WRITTEN):
        raise InputError(
            f"{path}: a fit is saved as netCDF, not {path.suffix}. End its name in .nc."
        )
    return path


def table_separator(path: Path) -> str | None:
    """The separator of the table that a name promises, or None for Parquet.

    Raises:
        InputError: The name promises a format that is not written.
    """
    is_packed = path.suffix.lower() in _COMPRESSORS
    ending = (Path(path.stem) if is_packed else path).suffix.lower()
    if ending in (*_NETCDF, *_NEVER_WRITTEN, *(*_PARQUET, *_COMPRESSORS) * is_packed):
        raise InputError(
            f"{path}: tables are not written as {ending}{path.suffix * is_packed}. End the name in "
            f".parquet, or in .csv or .tsv, to which you may add {', '.join(_COMPRESSORS)}."
        )
    return None if ending in _PARQUET else _SEPARATORS.get(ending, ",")


@contextmanager
def replacing_packed(path: Path) -> Iterator[IO[bytes]]:
    """As `replacing`, but what is written is compressed if the name ends in .gz or the like."""
    with replacing(path) as file:
        if compress := _COMPRESSORS.get(path.suffix.lower()):
            with compress(file, path) as packed:
                yield packed
        else:
            yield file


def write_frame(path: Path, frame: pd.DataFrame, **csv_options: Any) -> None:
    """Write a frame without its index, in the format that the name promises."""
    separator = table_separator(path)
    with replacing_packed(path) as file:
        if separator is None:
            file.write(frame.to_parquet(index=False))
        else:
            text = frame.to_csv(index=False, sep=separator, lineterminator="\n", **csv_options)
            file.write(text.encode())
