"""Lots, which may differ by symbol, and the shares that they stand for."""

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
"""The shares in one lot, for all the symbols or by symbol."""


def as_lot(lot: Any) -> Lot:
    """Check the argument `lot`. Each size is a whole number, or a fraction below 1."""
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
    """Return one stock's lot. A symbol that a mapping does not list has the default."""
    if not isinstance(lot, Mapping):
        return lot
    return lot.get(group[-1], DEFAULT_LOT) if group else DEFAULT_LOT


def snapped(values: Real[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """Make whole the values that only rounding error keeps from it, as in 0.07 * 100."""
    whole = np.rint(values, dtype=float)
    return np.where(np.abs(values - whole) <= 1e-15 * whole, whole, values)
