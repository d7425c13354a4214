"""From a pandas, polars or Arrow frame to a table."""

from typing import Any

import pandas as pd
import pyarrow as pa

from jhpp._data.table import Table, plain_name
from jhpp._errors import InputError


def is_frame(value: Any) -> bool:
    exports_arrow = hasattr(value, "__arrow_c_stream__") and hasattr(value, "columns")
    return isinstance(value, pd.DataFrame) or exports_arrow


def read_frame(frame: Any, name: str) -> Table:
    """Wrap a frame without changing it. A pandas index counts as columns."""
    if len(frame) == 0:
        raise InputError(f"{name}: it has no rows. Give a frame with one row for each trade.")
    if isinstance(frame, pd.DataFrame):
        columns = _pandas_columns(frame)
        header = tuple(label for label, _ in columns)
        return Table(name, None, header, lambda at: _as_arrow(columns[at][1]), _place)
    table = pa.table(frame)
    header = tuple(table.column_names)
    return Table(name, None, header, lambda at: table.column(at).combine_chunks(), _place)


def _place(row: int) -> str:
    return f"row {row}"


def _pandas_columns(frame: pd.DataFrame) -> list[tuple[str, pd.Series]]:
    columns = [(str(label), values) for label, values in frame.items()]
    for level in range(frame.index.nlevels):
        index = frame.index.get_level_values(level)
        label = index.name or ("timestamp" if isinstance(index, pd.DatetimeIndex) else None)
        taken = {plain_name(other) for other, _ in columns}
        if label is not None and plain_name(str(label)) not in taken:
            columns.append((str(label), pd.Series(index)))
    return columns


def _as_arrow(values: pd.Series) -> pa.Array:
    """Objects go through text, since Arrow would give them all the first one's type and zone."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = pd.Series(values.to_numpy())
    if (
        values.dtype == object
        or values.dtype.kind == "c"
        or isinstance(values.dtype, pd.SparseDtype)
    ):
        return pa.array([str(value) for value in values], mask=values.isna().to_numpy(bool))
    array = pa.array(values, from_pandas=True)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
