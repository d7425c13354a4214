"""This module saves each finished date of a backtest in a file of its own.

The file's name is a hash of everything that its forecasts depend on. A run with other data,
settings or code therefore never reuses the file, while a run with more days reuses all that it can.
"""

import hashlib
import io
import re
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from jhpp._data.events import READING, Events
from jhpp._forecast.past.kinds import EXPIRIES
from jhpp._utils.errors import InputError
from jhpp._utils.files import as_path, write_whole

_NAME = re.compile(r"\d{4}-\d\d-\d\d-[0-9a-f]{24}\.npz")


def as_folder(path: Any) -> Path:
    """Return the checkpoint's folder, and create it if it does not exist."""
    folder = as_path(path, "checkpoint")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. A backtest's checkpoint is a "
            "folder. Give another path."
        ) from None
    return folder


def path_of(folder: Path, bars: Events, windows: dict[int, list[int]], settings: Any) -> Path:
    """Return one date's file. `windows` maps each stock's day to the days that it learns from."""
    date = bars.dates[min(windows)]
    tags = [tag for tag in bars.tags if date and (tag.date <= date or tag.tag in EXPIRIES)]
    reading = [getattr(bars, name) for name in READING]
    digest = hashlib.sha256(ascii((_source_digest(), settings, reading, tags)).encode())
    for day in (day for last, days in windows.items() for day in (*days, last)):
        digest.update(ascii((bars.groups[day], bars.dates[day], bars.sessions[day])).encode())
        digest.update(
            np.concatenate(
                [*(bars.bars[day] or ()), bars.auctions[day], bars.prices[day]]
            ).tobytes()
        )
    return folder / f"{date}-{digest.hexdigest()[:24]}.npz"


def read(path: Path) -> list[np.ndarray] | None:
    """Return the arrays, or None if the file is absent or damaged, so that its date is redone."""
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            return list(arrays.values())
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def write(path: Path, arrays: list[np.ndarray]) -> None:
    np.savez(content := io.BytesIO(), *arrays)
    write_whole(path, content.getbuffer())


def remove(folder: Path) -> None:
    """Delete the dates' files, and the folder if it holds nothing else."""
    for path in folder.iterdir():
        if _NAME.fullmatch(path.name) or path.name.startswith(".jhpp-"):
            path.unlink()
    with suppress(OSError):
        folder.rmdir()


@cache
def _source_digest() -> str:
    """Return a digest of jhpp's own code, so that no run reuses the forecasts of other code."""
    files = sorted(Path(__file__).parents[2].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
