"""These functions check and look up the number of shares in a lot, which may differ by symbol."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Real

from jhpp._data.limits import MAX_SIZE
from jhpp._utils.errors import InputError

DEFAULT_LOT = 100

Lot = float | Mapping[str, float]
"""This is the number of shares in one lot, either for all the symbols or for each symbol."""


def as_lot(lot: Any) -> Lot:
    """Check the argument `lot`. Each lot is a whole number of shares, or a fraction below 1."""
    if isinstance(lot, Mapping | pd.Series) and len(lot):
        return {str(symbol): one_lot(size) for symbol, size in lot.items()}
    return one_lot(lot)


def one_lot(lot: Any) -> float:
    is_number = isinstance(lot, numbers.Real) and not isinstance(lot, bool)
    if not (is_number and 1 / MAX_SIZE <= lot <= MAX_SIZE and (lot < 1 or lot % 1 == 0)):
        raise InputError(
            f"lot must be a whole number, 1 or more, or a fraction such as 0.001, not {lot!r}."
        )
    return float(lot) if lot < 1 else int(lot)


def lot_of(lot: Lot, group: tuple[str, ...]) -> float:
    """Return the shares in one stock's lot. A symbol that a mapping omits has `DEFAULT_LOT`."""
    if not isinstance(lot, Mapping):
        return lot
    return lot.get(group[-1], DEFAULT_LOT) if group else DEFAULT_LOT


def snapped(values: Real[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """Round any value that misses a whole number only by floating-point error, like 0.07 * 100."""
    whole = np.rint(values, dtype=float)
    return np.where(np.abs(values - whole) <= 1e-15 * whole, whole, values)
