"""This module looks for unused columns that seem to hold symbols, volumes or flags."""

import re
from collections.abc import Iterator

import pyarrow as pa

from jhpp._readers.formats.table import Batch, Table, distinct, plain_name
from jhpp._readers.schema.column_mapping import ColumnMapping
from jhpp._readers.schema.options import ReadOptions, size_role
from jhpp._readers.schema.vendors import FLAG_NAMES, GENERIC, NEVER_SYMBOLS
from jhpp._utils.errors import InputError

_MAX_COLUMNS = 50
_MIN_ROWS = 20
_ID_NAME = re.compile(
    r".*(code|id|symbol|ticker|token)|(stock|stk|sec|sym|asset|contract|instrument).*"
    r"|permno|permco|gvkey|cusip|isin|sedol|cik|name|.*(代码|代碼|コード|코드)"
)
_VOLUME_NAME = re.compile(r".*(vol|qty|quantity|size|shares|amount|ticks|count|trades).*")
_MEASURE = re.compile(
    r"[+$]?(-|\d*[.,]|\d+[\s'])\d[\d.,\s']*(e[+-]?\d+)?%?|.*\d:\d\d.*|.{101,}|true|false", re.I
)
_BLANKS = {"", "nan", "null", "none", "n/a", "#n/a", "-"}


class SpareColumns:
    """This inspects a table's unused columns as each batch is read."""

    def __init__(self, table: Table, mapping: ColumnMapping, options: ReadOptions) -> None:
        self._table, self._options = table, options
        used = set(mapping.positions.values())
        self._spare = {at: plain_name(x) for at, x in enumerate(table.header) if at not in used}
        self._symbols: dict[int, set[str]] = {}
        is_generic = mapping.layout in (GENERIC["trades"], GENERIC["bars"])
        if is_generic and not mapping.levels and "symbol" not in options.overrides:
            known = {"", *NEVER_SYMBOLS.split(), *FLAG_NAMES.split()}
            known |= {name for names in mapping.layout.names.values() for name in names.split()}
            unknown = [at for at, name in self._spare.items() if name not in known]
            self._symbols = {at: set() for at in unknown[:_MAX_COLUMNS]}
        self._rows = 0

    @property
    def positions(self) -> list[int]:
        """Return the columns that might name the stock, in a table with no symbol column."""
        return list(self._symbols)

    def check_symbols(self, batch: Batch) -> None:
        """Raise an `InputError` if an unused column seems to name several different stocks."""
        self._rows += len(batch)
        for position in self.positions:
            if self._tells_stocks_apart(batch, position):
                name = self._table.header[position]
                raise InputError(
                    f"{self._table.name}: it has no 'symbol' column, and {name!r} may be one. "
                    f'{self._table.list_columns()} Pass columns={{"symbol": "{name}"}}, or '
                    'columns={"symbol": None} if it holds one stock.'
                )

    def other_volumes(self, size: int, clock: int) -> Iterator[str]:
        """Yield a warning that all sizes are zero, naming another volume column if there is one."""
        header = self._table.header
        named = [at for at, name in self._spare.items() if _VOLUME_NAME.fullmatch(name)]
        named.sort(key=lambda at: "vol" not in self._spare[at])
        advice = ""
        for batch in self._table.batches(sorted({*named, clock}), clock) if named else ():
            if filled := [at for at in named if any(map(_is_positive, _texts(batch, at)))]:
                advice = (
                    f" Column {header[filled[0]]!r} is not: to read that, pass "
                    f'columns={{"{size_role(self._options.kind)}": "{header[filled[0]]}"}}.'
                )
                break
        yield f"{self._table.name}: column {header[size]!r} is zero on every row.{advice}"

    def unread_flags(self) -> Iterator[str]:
        """Yield a warning for each column of flags that has no role, and so was not read."""
        overrides = self._options.overrides
        is_ignored = any(overrides.get(role, "") is None for role in ("cond", "corr", "type"))
        for at, name in self._spare.items():
            if self._options.kind == "trades" and name in FLAG_NAMES.split() and not is_ignored:
                yield (
                    f"{self._table.name}: the flags in column {self._table.header[at]!r} were not "
                    "read, so cancelled trades and auctions may be counted. If they are TAQ's "
                    "codes, name the column as cond or corr in columns=. If not, remove the "
                    "flagged rows and the column."
                )

    def _tells_stocks_apart(self, batch: Batch, position: int) -> bool:
        """Return whether a column may hold symbols, because it has several names that repeat.

        A column with a single value, a measurement or a serial number is not taken for symbols.
        """
        kind = batch.values[position].type
        kind = kind.value_type if pa.types.is_dictionary(kind) else kind
        if not (pa.types.is_integer(kind) or "string" in str(kind)) or pa.types.is_nested(kind):
            return False
        cells = _texts(batch, position)
        texts = {text for text in cells if text.lower() not in _BLANKS}
        is_id = _ID_NAME.fullmatch(self._spare[position])
        has_blanks = len(texts) < len(cells) and not is_id and self._options.kind == "bars"
        are_numbers = bool(texts) and all(map(str.isdigit, texts))
        is_serial = len(texts) == len(batch) and (len(batch) >= _MIN_ROWS or are_numbers)
        if is_serial or has_blanks or any(map(_MEASURE.fullmatch, texts)):
            del self._symbols[position]
            return False
        seen = self._symbols[position] = self._symbols[position] | texts
        if are_numbers and not is_id:
            # Numbers are usually counts. If bars mix stocks, their repeated stamps show it later.
            are_codes = len(lengths := set(map(len, seen))) == 1 and min(lengths) >= 4
            if not are_codes or self._options.kind == "bars":
                del self._symbols[position]
            return position in self._symbols and 1 < len(seen) <= self._rows // 10
        return len(seen) > 1


def _texts(batch: Batch, position: int) -> list[str]:
    """Return a column's distinct values as text."""
    try:
        values = batch.values[position].cast(pa.large_string())
    except pa.ArrowException:
        return []
    return [text.strip() for text in distinct(values.fill_null(""))[0]]


def _is_positive(text: str) -> bool:
    return re.fullmatch(r"[0.,]*[1-9][\d.,]*", text) is not None
