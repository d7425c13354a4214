"""This module finds the trades that other rows cancel or correct, so that they are left out."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jhpp._readers.formats.table import Batch, Column, Rows, Table, distinct
from jhpp._readers.parsers import flags
from jhpp._readers.rows.prints import Name
from jhpp._readers.schema.column_mapping import ColumnMapping
from jhpp._readers.schema.kind_checks import price_position
from jhpp._utils.errors import InputError

_STATUS = re.compile(r".*(CANCELL?ED|BUSTED|CORRECTED|AMENDED).*")
"""These words give the status of their own row, and so refer to no other trade."""


class Withdrawals:
    """This finds cancellations and corrections in one pass, and their trades in a second.

    Such a row identifies a trade by its number, or else by its price and size, within a stock-day.
    """

    def __init__(self, table: Table, mapping: ColumnMapping) -> None:
        self._table, self._positions = table, mapping.positions
        self._price = mapping.positions.get("price", price_position(table))
        roles = (role for role, flag in mapping.flags.items() if flag.names_other_rows)
        self._role = next((role for role in roles if role in mapping.positions), None)
        self._flag = mapping.flags.get(self._role or "")
        self._found, self._left = Counter[tuple](), Counter[tuple]()
        self._corrections: dict[tuple, InputError] = {}
        self._is_second = False

    def withdrawn(
        self,
        batch: Batch,
        names: Sequence[Name],
        which: Int[np.ndarray, " rows"],
        days: Int[np.ndarray, " rows"],
        sizes: Float[np.ndarray, " rows"],
    ) -> Rows:
        """Note a batch's withdrawals, and return which of its rows are withdrawn trades."""
        gone = np.zeros(len(batch), bool)
        if not (self._flag and self._role):
            return gone
        column = self._text(batch, self._positions[self._role])
        codes, code = distinct(column.values)
        reasons = np.array([self._flag.reason(x.upper()) for x in codes], object)[code]
        is_message = np.array([not _STATUS.fullmatch(x.upper()) for x in codes])[code]
        is_correction = (reasons == flags.CORRECTION) & is_message
        withdraws = is_correction | ((reasons == flags.CANCELLED) & is_message)
        if not (self._left if self._is_second else withdraws.any()):
            return gone
        own = self._numbers(batch, "id", sizes)
        if self._is_second:
            for at in np.flatnonzero(np.equal(reasons, np.array(None))):
                if self._left[key := (names[which[at]], days[at], own[at])] > 0:
                    gone[at], self._left[key] = True, self._left[key] - 1
            return gone
        named = self._numbers(batch, "original_id", sizes)
        for at in np.flatnonzero(withdraws):
            self._found[key := (names[which[at]], days[at], named[at] or own[at])] += 1
            if is_correction[at]:
                self._corrections[key] = column.error(
                    np.arange(len(batch)) == at,
                    "corrects a trade that cannot be found, which would then count twice. Name the "
                    'column of trade numbers, as in columns={"id": "NAME"}, or remove the trade '
                    "that was corrected and mark this row as a trade.",
                )
        return gone

    def finish(self) -> bool:
        """End a pass, and return False if the table must be read again."""
        stands = self._is_second or not self._found
        for key, error in self._corrections.items() if self._is_second else ():
            if self._left[key] or "id" not in self._positions:
                raise error
        self._is_second, self._left = True, self._found.copy()
        return stands

    def _numbers(self, batch: Batch, role: str, sizes: np.ndarray) -> list[str]:
        if role in self._positions:
            texts = self._text(batch, self._positions[role]).values.to_pylist()
            return [text.removesuffix(".0") for text in texts]
        if role != "id" or self._price is None:
            return [""] * len(batch) if role != "id" else list(map(str, sizes))
        prices = self._text(batch, self._price).values.to_pylist()
        return [f"{price} {size}" for price, size in zip(prices, sizes, strict=True)]

    def _text(self, batch: Batch, position: int) -> Column:
        return self._table.column(batch, position).as_text("Give it as text.")
