"""This module reads a user's own forecasts, or a `forecast.csv`, to score in a backtest."""

import os
from typing import Any

import numpy as np
import pandas as pd

from jhpp._data.session import parse_zone
from jhpp._readers.extras.small_tables import MEMBERS, columns_of, tables_of, texts
from jhpp._readers.formats.frames import is_frame
from jhpp._readers.formats.table import Table, plain_name
from jhpp._readers.parsers.conventions import Conventions
from jhpp._readers.parsers.sizes import read_sizes
from jhpp._readers.parsers.times import read_times
from jhpp._readers.parsers.zones import Zones
from jhpp._utils.errors import InputError

VALUES = ["share", "ahead", "live"]
FIX = (
    "Give a row for each bin, with the columns symbol and timestamp, and one or more of share, "
    "ahead and live, as a backtest's own rows have them."
)
_ROLES = {"symbol": MEMBERS, **{name: name for name in ("timestamp", "auction", *VALUES)}}


def read_baseline(source: Any, timezone: str | None) -> pd.DataFrame:
    """Return the columns of `VALUES` that a file or a frame has, by symbol and local time."""
    if not (isinstance(source, str | os.PathLike) or is_frame(source)):
        raise InputError(f"baseline must be a frame or a CSV file, not a {type(source).__name__}.")
    try:
        zones = Zones(parse_zone(timezone) if timezone else None)
        frames = [x for table in tables_of(source, _ROLES, None) for x in _frames(table, zones)]
    except InputError as error:
        raise InputError(f"Cannot read the baseline. {error}") from None
    if not frames or not len((table := pd.concat(frames)).columns):
        raise InputError(f"baseline has no forecasts. {FIX}")
    if (is_again := table.index.duplicated()).any():
        symbol, start = table.index[is_again][0]
        raise InputError(f"baseline's forecast for {symbol} at {start} comes twice. {FIX}")
    return table


def _frames(table: Table, zones: Zones) -> list[pd.DataFrame]:
    """Return a table's forecasts as one frame per batch, without the rows of auctions.

    In jhpp's own forecast table, `volume` is the median forecast, and is read as `ahead`. In a
    backtest's table it is the volume that traded, and is ignored.
    """
    is_ours = {"fittedto", "volume"} <= set(map(plain_name, table.header))
    roles = _ROLES | {"ahead": "volume"} if is_ours else _ROLES
    conventions = Conventions.given(None, None, None)
    while True:
        frames = []
        for columns in columns_of(table, roles, ("symbol", "timestamp"), "forecasts"):
            stamps = read_times({"timestamp": columns["timestamp"]}, conventions, zones).stamps
            index = pd.MultiIndex.from_arrays([texts(columns["symbol"]), stamps.view("M8[ns]")])
            given = (name for name in VALUES if name in columns)
            values = {x: read_sizes(columns[x], conventions.decimal, None) for x in given}
            sides = texts(columns["auction"], True) if "auction" in columns else [""] * len(index)
            frames.append(pd.DataFrame(values, index)[np.equal(sides, "")])
        if conventions.finish():
            return frames
