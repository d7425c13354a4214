"""This module reshapes tables with a column per field and symbol, as from `yfinance.download`.

Such a column's label is a pair. pandas writes it as the text ('Volume', 'AAPL') in Parquet, and as
two rows of a CSV file. The result has a row for each symbol and time.
"""

import ast
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jhpp._readers.formats.table import Batch, Rows, Table, as_numpy, plain_name

_SIZE_FIELDS = {"volume", "vol"}
_LEVEL_NAMES = ({"price", "ticker"}, {"attributes", "symbols"})


def join_header_rows(
    top: Sequence[str], second: Sequence[str], third: Sequence[str]
) -> tuple[tuple[str, ...], int] | None:
    """Return the labels and the line count of a multi-line header, or None if it is not one."""
    if len(top) != len(second) or len(top) < 2:
        return None
    pairs = list(zip(top[1:], second[1:], strict=True))
    if not (symbols := _by_symbol(dict(enumerate(pair for pair in pairs if all(pair))))):
        return None
    names_the_index = (
        bool(third) and bool(third[0]) and not any(third[1:]) and third[0][0].isalpha()
    )
    names_the_levels = {plain_name(top[0]), plain_name(second[0])} in _LEVEL_NAMES
    # A row of units, or a title, does not give every symbol the same fields.
    shapes = {frozenset(fields) for fields in symbols.values()}
    cells = sum(map(len, symbols.values()))
    is_product = len(shapes) == 1 and 1 < cells == sum(map(all, pairs))
    is_product = is_product and all(any(map(str.isalnum, symbol)) for symbol in symbols)
    has_blank_corner = not (top[0] and second[0])
    if not (names_the_levels or (is_product and (names_the_index or has_blank_corner))):
        return None
    if names_the_index:
        index = third[0]
    else:
        unnamed = "timestamp" if all(map(all, pairs)) else ""
        index = unnamed if names_the_levels else top[0] or second[0] or unnamed
    return (index, *map(repr, pairs)), 2 + names_the_index


def stacked(table: Table) -> Table:
    """Return a wide table with one column per field and one for the symbol. Leave others alone."""
    labels = {at: pair for at, name in enumerate(table.header) if (pair := _as_pair(name))}
    if not (symbols := _by_symbol({at: pair for at, pair in labels.items() if all(pair)})):
        return table
    shared = [at for at in range(len(table.header)) if not all(labels.get(at, ("",)))]
    fields = list(dict.fromkeys(field for own in symbols.values() for field in own))
    header = (*("".join(labels.get(at, table.header[at])) for at in shared), *fields, "symbol")

    def batches(positions: Sequence[int], clock: int | None) -> Iterator[Batch]:
        common = {at: shared[at] for at in positions if at < len(shared)}
        wanted = {at: header[at] for at in positions if len(shared) <= at < len(header) - 1}
        columns = {own[x] for own in symbols.values() for x in wanted.values() if x in own}
        time = None if clock is None else common.get(clock)
        for batch in table.batches(sorted({*common.values(), *columns}), time):
            skipped = batch.skipped
            for symbol, own in symbols.items():
                blank = pa.nulls(len(batch))
                cells = {at: batch.values.get(own.get(x, -1), blank) for at, x in wanted.items()}
                # A symbol has blanks at the times when only other symbols traded.
                is_filled = np.full(len(batch), not cells)
                for column in cells.values():
                    is_filled |= _is_filled(column)
                values = cells | {at: batch.values[source] for at, source in common.items()}
                values[len(header) - 1] = pa.repeat(symbol, len(batch))
                skipped = skipped + Counter(empty=int((~is_filled).sum()))
                yield replace(batch, values=values, skipped=skipped).only(is_filled)
                skipped = Counter()

    return replace(table, header=header, first_row=(), batches=batches, symbols=tuple(symbols))


def _as_pair(name: str) -> tuple[str, str] | None:
    if not name.startswith("(") or len(name) > 200:
        return None
    try:
        first, second = ast.literal_eval(name)
    except (SyntaxError, TypeError, ValueError):
        return None
    return str(first), str(second)


def _by_symbol(labels: dict[int, tuple[str, str]]) -> dict[str, dict[str, int]]:
    """Map each symbol to its fields' positions. The level that names a volume holds the fields."""
    volumes = [
        sum(plain_name(x[level]) in _SIZE_FIELDS for x in labels.values()) for level in (0, 1)
    ]
    if not any(volumes):
        return {}
    named = [any(plain_name(x[level]) == "volume" for x in labels.values()) for level in (0, 1)]
    level = named.index(True) if any(named) else int(volumes[1] > volumes[0])
    symbols: dict[str, dict[str, int]] = defaultdict(dict)
    for at, pair in labels.items():
        symbols[pair[1 - level]][pair[level]] = at
    is_unique = sum(map(len, symbols.values())) == len(labels)
    return symbols if is_unique else {}


def _is_filled(values: pa.Array) -> Rows:
    if pa.types.is_large_string(values.type):
        return as_numpy(pc.not_equal(values.fill_null(""), ""))
    return ~as_numpy(values.is_null(nan_is_null=True))
