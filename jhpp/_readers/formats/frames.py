"""This module opens a Parquet file, or a pandas, polars or Arrow frame, as a table."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from jhpp._readers.formats.archives import File
from jhpp._readers.formats.table import Batch, Table, check_width, plain_name
from jhpp._utils.errors import InputError

ROWS = 2**17
"""A batch holds at most this many rows."""

_BYTES_A_ROW = 16  # A row takes this much memory, however well the file compresses it.
_FIELDS = {"v", "vol", "size", "qty", "quantity", "shares", "amount", "price", "close", "last"}
_PANDAS_INDEX = "__index_level_0__"


def is_frame(value: Any) -> bool:
    if hasattr(type(value), "collect_schema"):  # A lazy polars frame warns if `columns` is read.
        return True
    exports_arrow = hasattr(value, "__arrow_c_stream__") and hasattr(value, "columns")
    return isinstance(value, pd.DataFrame) or exports_arrow or is_stamped_series(value)


def is_stamped_series(value: Any) -> bool:
    return isinstance(value, pd.Series) and any(_is_time(x) for x in _levels(value.index))


def is_wide(frame: Any) -> bool:
    """Return whether a frame has a time index, and numeric columns that are named for symbols."""
    if not isinstance(frame, pd.DataFrame) or frame.columns.nlevels > 1 or not frame.shape[1]:
        return False
    are_numbers = all(dtype.kind in "iuf" for dtype in set(frame.dtypes))
    if not (_is_time(frame.index) and are_numbers) or any(map(_is_field, frame.columns)):
        return False
    names = {plain_name(str(label)) for label in frame.columns}
    return not ("close" in names and names & {"vol", "high"})  # These are fields in capitals.


def as_long(frame: Any) -> Any:
    """Reshape a Series or a wide frame to a row per symbol and time. Return others unchanged."""
    if is_stamped_series(frame):
        long = frame.rename("volume").to_frame()
        is_symbol = isinstance(frame.name, str) and not _is_field(frame.name)
        return long.assign(symbol=frame.name) if is_symbol and frame.index.nlevels == 1 else long
    if not is_wide(frame):
        return frame
    volumes = frame.to_numpy(float, na_value=np.nan)
    column, row = np.nonzero(~np.isnan(volumes.T))
    symbols = pd.Series(frame.columns.astype(str), dtype="string").array[column]
    return pd.DataFrame({"symbol": symbols, "volume": volumes[row, column]}, frame.index[row])


def _levels(index: pd.Index) -> list[pd.Index]:
    return [index.get_level_values(level) for level in range(index.nlevels)]


def _is_time(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex)


def _is_field(label: Any) -> bool:
    """Return whether a label names a bar's field. In capitals it is a ticker, as V is Visa's."""
    name = plain_name(str(label))
    return "volume" in name or (name in _FIELDS and not str(label).isupper())


def read_frame(frame: Any, name: str) -> Table:
    """Wrap a frame without changing it. A pandas index counts as columns."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("size" if frame.name is None else frame.name)
    if isinstance(frame, pd.DataFrame):
        columns = _pandas_columns(frame)
        header = tuple(label for label, _ in columns)
        first = tuple(str(values.iloc[0]) for _, values in columns if len(values))
        return _table(
            name, header, first, len(frame), lambda at, s: _as_arrow(columns[at][1].iloc[s])
        )
    table = pa.table(frame.collect() if hasattr(type(frame), "collect") else frame)
    header, first = _names(table.schema), _first_row(table)
    return _table(name, header, first, len(table), lambda at, s: table[at][s].combine_chunks())


def read_parquet(file: File) -> Table:
    """Open a Parquet file as a table, which reads only the columns that it is asked for."""
    with file.damage_as_error(), file.opener() as (stream, _):
        parquet = pq.ParquetFile(stream)
        schema, facts = parquet.schema_arrow, parquet.metadata
        check_width(len(schema), file.name)
        stored = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        file.limit.record(file.path, max(stored, _BYTES_A_ROW * facts.num_rows))
        first = next((_first_row(rows) for rows in parquet.iter_batches(1)), ())

    def batches(positions: Sequence[int], clock: int | None) -> Iterator[Batch]:
        names, start = [schema.names[at] for at in positions], 0
        text = [x for x in names if schema.field(x).type in (pa.string(), pa.large_string())]
        with file.damage_as_error(), file.opener() as (stream, _):
            parquet = pq.ParquetFile(stream, read_dictionary=text, pre_buffer=False)
            for rows in parquet.iter_batches(ROWS, columns=names, use_threads=False):
                rows.validate(full=True)
                yield _batch({at: rows[x] for at, x in zip(positions, names, strict=True)}, start)
                start += len(rows)

    return Table(file.name, file.path, _names(schema), first, batches)


def _table(
    name: str,
    header: tuple[str, ...],
    first_row: tuple[str, ...],
    rows: int,
    values: Callable[[int, slice], pa.Array],
) -> Table:
    if not rows and not header:
        raise InputError(f"{name}: it has no rows. Give a frame with one row for each event.")

    def batches(positions: Sequence[int], clock: int | None) -> Iterator[Batch]:
        for start in range(0, rows, ROWS):
            yield _batch({at: values(at, slice(start, start + ROWS)) for at in positions}, start)

    return Table(name, (), header, first_row, batches)


def _batch(values: dict[int, pa.Array], start: int) -> Batch:
    """Return a batch without its all-null rows, which come from a spreadsheet's blank rows."""
    batch = Batch(values, lambda row: f"row {start + row}")
    if len(values) == 1 or not all(column.null_count for column in values.values()):
        return batch
    is_filled = np.any([column.is_valid() for column in values.values()], 0)
    batch.skipped["empty"] = int(np.count_nonzero(~is_filled))
    return batch.only(is_filled)


def _names(schema: pa.Schema) -> tuple[str, ...]:
    """Return the column names. An unnamed time index that pandas saved becomes `timestamp`."""
    is_free = "timestamp" not in map(plain_name, schema.names)
    return tuple(
        "timestamp"
        if x.name == _PANDAS_INDEX and pa.types.is_timestamp(x.type) and is_free
        else x.name
        for x in schema
    )


def _first_row(table: pa.Table | pa.RecordBatch) -> tuple[str, ...]:
    def text(column: pa.Array) -> str:
        try:
            return str(column[:1].cast(pa.string())[0].as_py() or "")
        except (pa.ArrowException, UnicodeError):
            return ""

    return tuple(map(text, table.columns)) if len(table) else ()


def _pandas_columns(frame: pd.DataFrame) -> list[tuple[str, pd.Series]]:
    columns = [(str(label), values) for label, values in frame.items()]
    for index in _levels(frame.index):
        label = index.name or ("timestamp" if _is_time(index) else None)
        taken = {plain_name(other) for other, _ in columns}
        if label is not None and plain_name(str(label)) not in taken:
            columns.append((str(label), pd.Series(index)))
    return columns


def _as_arrow(values: pd.Series) -> pa.Array:
    """Convert to Arrow. Objects become text, or all would take the first one's type and zone."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = pd.Series(values.to_numpy())
    if (
        values.dtype == object
        or values.dtype.kind == "c"
        or isinstance(values.dtype, pd.SparseDtype | pd.PeriodDtype)
    ):
        texts = [str(value).encode(errors="replace").decode() for value in values]
        return pa.array(texts, pa.large_string(), mask=values.isna().to_numpy(bool))
    array = pa.array(values, from_pandas=True)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
