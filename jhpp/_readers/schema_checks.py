"""Signs, in one table, that it is not what it was taken for. The surest of them are errors."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from jaxtyping import Int

from jhpp._data import limits
from jhpp._data.session import DAY, MINUTE, SECOND, date_of
from jhpp._readers.column_mapping import ColumnMapping, looks_like_bars, may_be_bars
from jhpp._readers.formats.table import Batch, Table, distinct, plain_name
from jhpp._readers.layouts import BARS, NEVER_SYMBOLS, PLAIN
from jhpp._readers.options import Request
from jhpp._utils.errors import InputError

_FLAG_NAMES = {
    *("condition", "conditions", "salecondition", "trscond", "tradecondition", "qualifiers"),
    *("correction", "tradecorrectionindicator", "trcorr", "cancelled", "canceled"),
    *("eventtype", "action", "suspicious"),
}
_MAX_UNKNOWN_COLUMNS = 50
_ENOUGH_ROWS = 20


class SchemaChecker:
    def __init__(self, table: Table, match: ColumnMapping, request: Request) -> None:
        self._table, self._request, self._found = table, request, match.found
        self._rows, self._record = 0, None
        self._guessed: tuple[str, str] | None = None
        self._has_clock = False
        self._like_bars = request.kind != "bars" and may_be_bars(
            table, match.found, request.overrides
        )
        self._values: dict[int, set[str]] = {}
        if match.layout in (PLAIN, BARS) and not match.levels and "symbol" not in request.overrides:
            known = {"", *NEVER_SYMBOLS.split(), *_FLAG_NAMES}
            known |= {name for names in match.layout.names.values() for name in names.split()}
            unknown = [at for at, name in self._unused() if plain_name(name) not in known]
            self._values = {at: set() for at in unknown[:_MAX_UNKNOWN_COLUMNS]}

    @property
    def positions(self) -> list[int]:
        """Columns of unknown meaning, in a table with no symbols."""
        return list(self._values)

    def see_batch(self, batch: Batch) -> None:
        self._rows += len(batch)
        self._record = self._record if batch.record is None else batch.record  # type: ignore[assignment]
        for position in self.positions:
            if self._tells_stocks_apart(batch, position):
                name = self._table.header[position]
                raise InputError(
                    f"{self._table.name}: it has no 'symbol' column, and {name!r} may be one. "
                    f'{self._table.list_columns()} Pass columns={{"symbol": "{name}"}}, or '
                    'columns={"symbol": None} if it holds one stock.'
                )

    def see_names(self, batch: Batch, names: list[tuple[str, ...]]) -> None:
        if batch.guessed and not self._guessed:
            accented = (text for name in names for text in name if not text.isascii())
            self._guessed = next(((batch.guessed, text) for text in accented), None)

    def see_stamps(
        self,
        stamps: Int[np.ndarray, " rows"],
        which: Int[np.ndarray, " rows"],
        first: int,
        last: int,
    ) -> None:
        check_span(first, last, self._table.name)
        self._has_clock = self._has_clock or bool((stamps % DAY).any())
        self._like_bars = self._like_bars and _on_a_grid(stamps, which)

    def finish(self, has_stamps: bool) -> Iterator[str]:
        """The warnings to give."""
        name = self._table.name
        if has_stamps and self._like_bars:
            raise looks_like_bars(self._table, "stamps on a regular grid")
        if has_stamps and not self._has_clock and self._rows > 1:
            raise InputError(
                f"{name}: every stamp is at midnight, so it has dates and no times of day. "
                f'{self._table.list_columns()} Pass columns={{"time": "NAME"}} for the times.'
            )
        if self._record is not None and self._record not in range(self._rows, self._rows + 3):
            yield (
                f"{name}: its last line counts {self._record:,} rows, and it has {self._rows:,}. "
                "Unless you removed or added rows, download it again."
            )
        if self._guessed:
            yield (
                f"{name} is not Unicode, and was read as {self._guessed[0]}. If a name such as "
                f'{self._guessed[1]!r} looks wrong, name the encoding, such as encoding="cp932".'
            )
        yield from self._unread_flags()

    def _unused(self) -> list[tuple[int, str]]:
        return [
            pair for pair in enumerate(self._table.header) if pair[0] not in self._found.values()
        ]

    def _unread_flags(self) -> Iterator[str]:
        is_ignored = any(
            self._request.overrides.get(x, "") is None for x in ("cond", "corr", "type")
        )
        for _, name in self._unused():
            if (
                self._request.kind == "trades"
                and plain_name(name) in _FLAG_NAMES
                and not is_ignored
            ):
                yield (
                    f"{self._table.name}: the flags in column {name!r} were not read, so cancelled "
                    "trades and auctions may be counted. If they are TAQ's codes, name the column "
                    "as cond or corr in columns=. If not, remove the flagged rows and the column."
                )

    def _tells_stocks_apart(self, batch: Batch, position: int) -> bool:
        """Several names that repeat might. One value, a measurement or a serial number cannot."""
        values = batch.values[position]
        kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
        if not (pa.types.is_integer(kind) or "string" in str(kind)) or pa.types.is_nested(kind):
            return False
        texts = {text.strip() for text in distinct(values.cast(pa.large_string()).fill_null(""))[0]}
        texts.discard("")
        is_serial = len(texts) == len(batch) and (
            len(batch) >= _ENOUGH_ROWS or all(map(str.isdigit, texts))
        )
        if is_serial or any(_is_measure(text) for text in texts):
            del self._values[position]
            return False
        self._values[position] |= texts
        return len(self._values[position]) > 1


def check_span(first: int, last: int, name: str) -> None:
    if last - first >= limits.DATES:
        raise InputError(
            f"{name}: the dates run from {date_of(first)} to {date_of(last)}, over the limit of "
            f"{limits.DATES:,} days. Correct or remove the stray dates."
        )


def _is_measure(text: str) -> bool:
    digits = text.lstrip("+-$").replace(",", ".").split(".")
    is_decimal = (len(digits) > 1 or text[0] == "-") and all(map(str.isdigit, digits))
    return is_decimal or len(text) > 100


def _on_a_grid(stamps: Int[np.ndarray, " rows"], which: Int[np.ndarray, " rows"]) -> bool:
    """No stock has two rows at once, and all are on the minute or nearly all one step apart."""
    if (stamps % SECOND).any():
        return False
    order = np.lexsort((stamps, which))
    gaps = np.diff(stamps[order])[np.diff(which[order]) == 0]
    is_even = len(gaps) >= _ENOUGH_ROWS and np.mean(gaps == gaps.min()) > 0.9
    return bool(gaps.all() and (is_even or not (stamps % MINUTE).any()))
