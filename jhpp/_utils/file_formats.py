"""The ending of a file's name chooses the format that jhpp writes it in."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd
from xopen import xopen

from jhpp._utils.errors import InputError
from jhpp._utils.files import replacing

_SEPARATORS = {".tsv": "\t", ".tab": "\t", ".psv": "|"}
_PACKED = (".gz", ".bz2", ".xz", ".zst", ".zip")
_PARQUET = (".parquet", ".pq")
_NETCDF = (".nc", ".nc4", ".netcdf", ".h5", ".hdf5")
_NEVER_WRITTEN = (
    *(".xls", ".xlsx", ".ods", ".json", ".jsonl", ".xml", ".html", ".pdf", ".png", ".feather"),
    *(".arrow", ".orc", ".avro", ".zarr", ".npy", ".npz", ".pkl", ".pickle", ".db", ".sqlite"),
    *(".tar", ".tgz", ".7z", ".rar", ".lz4", ".br"),
)


def check_netcdf_name(path: Path) -> Path:
    """Return the path, but refuse a name such as fit.csv that implies any format but netCDF."""
    if path.suffix.lower() in (".csv", *_SEPARATORS, *_PARQUET, *_PACKED, *_NEVER_WRITTEN):
        raise InputError(
            f"{path}: a fit is saved as netCDF, not {path.suffix}. End its name in .nc."
        )
    return path


def table_separator(path: Path) -> str | None:
    """Return the column separator that a table's file name implies, or None for Parquet.

    Raises:
        InputError: The name implies a format that jhpp does not write tables in.
    """
    is_packed = path.suffix.lower() in _PACKED
    ending = (Path(path.stem) if is_packed else path).suffix.lower()
    if ending in (*_NETCDF, *_NEVER_WRITTEN, *(*_PARQUET, *_PACKED) * is_packed):
        raise InputError(
            f"{path}: tables are not written as {ending}{path.suffix * is_packed}. End the name in "
            f".parquet, or in .csv or .tsv, to which you may add {', '.join(_PACKED)}."
        )
    return None if ending in _PARQUET else _SEPARATORS.get(ending, ",")


@contextmanager
def replacing_packed(path: Path) -> Iterator[IO[bytes]]:
    """Open a file as `replacing` does, and compress it if its name ends in .gz or the like."""
    with replacing(path) as file:
        if (ending := path.suffix.lower()) == ".zip":
            name = path.stem if Path(path.stem).suffix else f"{path.stem}.csv"
            with (
                zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive,
                archive.open(name, "w", force_zip64=True) as member,
            ):
                yield member
        elif ending in _PACKED:
            with xopen(file, "wb", compresslevel=1, threads=0, format=ending[1:]) as packed:
                yield packed
        else:
            yield file


def write_frame(path: Path, frame: pd.DataFrame, **csv_options: Any) -> None:
    """Write a frame without its index, in the format that the file's name implies."""
    separator = table_separator(path)
    with replacing_packed(path) as file:
        if separator is None:
            file.write(frame.to_parquet(index=False))
        else:
            text = frame.to_csv(index=False, sep=separator, lineterminator="\n", **csv_options)
            file.write(text.encode())
