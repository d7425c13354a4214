"""Vendors' flags that mark a row as something other than an ordinary trade."""

from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool

from jhpp._data.table import Column, as_numpy

Flagged = dict[str, Bool[np.ndarray, " rows"]]
"""From a reason to the rows that it leaves out."""

FlagReader = Callable[[Column], Flagged]

_FIRST_BAD_CORRECTION = 7
_TAQ_CONDITIONS = {"auction": "[O6]", "repeat of another print": "[QM]"}


def _as_text(column: Column) -> Column:
    if column.is_text:
        return column
    if not (pa.types.is_integer(column.values.type) or pa.types.is_floating(column.values.type)):
        raise column.wrong_type("Give TAQ's codes as text.")
    return Column(column.table, column.name, column.values.cast(pa.large_string()).fill_null(""))


def _taq_corrections(column: Column) -> Flagged:
    column = _as_text(column)
    column.refuse(
        ~column.matches(r"(\d{1,2}(\.0*)?)?"),
        'is not a TAQ correction code. Correct it, or pass columns={"corr": None} to ignore them.',
    )
    codes = pc.if_else(pc.equal(column.values, ""), "0", column.values).cast(pa.float64())
    return {"cancelled or erroneous": as_numpy(codes) >= _FIRST_BAD_CORRECTION}


def _taq_conditions(column: Column) -> Flagged:
    column = _as_text(column)
    column.refuse(
        ~column.matches(r"([A-Za-z0-9@*] *){0,4}"),
        'is not a TAQ sale condition. Correct it, or pass columns={"cond": None} to ignore them.',
    )
    return {why: column.matches(f"(?i).*{codes}.*") for why, codes in _TAQ_CONDITIONS.items()}


TAQ_FLAGS: Mapping[str, FlagReader] = {"corr": _taq_corrections, "cond": _taq_conditions}
