"""A user's own forecasts, to be scored beside ours."""

import os
from typing import Any

import numpy as np
import pandas as pd

from jhpp._forecast.evaluation.baselines import BinForecast, static
from jhpp._readers.csv_escape import inert
from jhpp._readers.formats.header import HeaderHints
from jhpp._readers.formats.sources import Sources
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

_VALUES = ["share", "ahead", "live"]
_FIX = (
    "Give a row for each bin, with the columns symbol and timestamp, and one or more of share, "
    "ahead and live, as a backtest's own rows have them."
)


def own_baseline(
    source: Any, stamps: dict[int, tuple[str, np.ndarray]], timezone: str | None
) -> dict[int, BinForecast]:
    """Each day's forecast, from a frame or a CSV file.

    `stamps` has each day's symbol and its bins' starts. `share` defaults to the shares of `ahead`,
    and `live` to `ahead`.
    """
    table = _table(source, timezone).reindex(columns=_VALUES)
    given = table.columns[table.notna().any()]
    symbols, forecasts = set(table.index.get_level_values(0)), {}
    for day, (symbol, starts) in stamps.items():
        written = symbol if symbol in symbols else inert(symbol)
        rows = table.reindex(pd.MultiIndex.from_product([[written], starts]))
        if (is_missing := rows[given].isna().any(axis=1).to_numpy()).any():
            start = pd.Timestamp(starts[is_missing][0])
            raise InputError(f"baseline has no forecast for {symbol} at {start}. {_FIX}")
        share, ahead, live = rows.to_numpy().T
        share, live = share if "share" in given else ahead, live if "live" in given else ahead
        forecasts[day] = static(share / max(share.sum(), 1e-300), ahead, live)
    return forecasts


def _read_file(path: str | os.PathLike) -> pd.DataFrame:
    """A file's cells, however it was saved."""
    frames = []
    try:
        for table in Sources(HeaderHints(("symbol", "timestamp", *_VALUES)), None).tables(path):
            places = range(len(table.header))
            for batch in table.batches(places, None):
                cells = {at: table.column(batch, at).values.to_pandas() for at in places}
                frames.append(pd.DataFrame(cells).set_axis(table.header, axis=1))
    except InputError as error:
        raise InputError(f"Cannot read the baseline. {error}") from None
    return pd.concat(frames) if frames else pd.DataFrame(columns=table.header)


def _table(source: Any, timezone: str | None) -> pd.DataFrame:
    """The checked values, indexed by symbol and local time."""
    if isinstance(source, str | os.PathLike):
        source = _read_file(source)
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"baseline must be a frame or a CSV file, not a {type(source).__name__}.")
    frame = source.rename(columns=lambda name: str(name).strip().lower()).reset_index(drop=True)
    values = [name for name in _VALUES if name in frame]
    if not (values and {"symbol", "timestamp"} <= set(frame) and frame.columns.is_unique):
        raise InputError(f"baseline has the columns {format_list(source.columns)}. {_FIX}")
    try:
        has_offset = len(frame) and pd.Timestamp(frame["timestamp"].iloc[0]).tz is not None
        times = pd.to_datetime(frame["timestamp"], format="ISO8601", utc=bool(has_offset))
    except (TypeError, ValueError):
        raise InputError(
            "baseline has a timestamp that is unclear. Write each bin's start as 2024-01-31 09:30."
        ) from None
    if has_offset:
        times = times.dt.tz_convert(timezone or "UTC").dt.tz_localize(None)
    table = frame[values].apply(pd.to_numeric, errors="coerce").astype(float)
    table.index = pd.MultiIndex.from_arrays([frame["symbol"].astype(str), times.dt.as_unit("ns")])
    for is_bad, problem in [
        (~(np.isfinite(table) & (table >= 0)).all(axis=1), "is not a number of 0 or more"),
        (table.index.duplicated(), "comes twice"),
    ]:
        if is_bad.any():
            symbol, start = table.index[is_bad][0]
            raise InputError(f"baseline's forecast for {symbol} at {start} {problem}. {_FIX}")
    if table.empty:
        raise InputError(f"baseline has no rows. {_FIX}")
    return table
