"""This module divides an order among the bins, in whole lots."""

import numpy as np
from jaxtyping import Float, Int


def slices(
    quantity: int, lot: int, weights: Float[np.ndarray, " bins"], room: Float[np.ndarray, " bins"]
) -> Int[np.ndarray, " bins"] | None:
    """Return each bin's shares, in proportion to `weights` but within `room`, or None if none fit.

    A remainder of less than a lot goes in the last bin that has room for it.
    """
    lots, odd = divmod(quantity, lot)
    max_lots = np.floor(np.minimum(room, quantity) / lot + 1e-9).astype(np.int64)
    if max_lots.sum() < lots:
        return None
    shares = lot * _rounded(_filled(lots, weights, max_lots), lots, max_lots)
    if odd:
        fits = np.flatnonzero(shares + odd <= room)
        if not len(fits):
            return None
        shares[max(fits, key=lambda at: (shares[at] > 0, at))] += odd
    return shares


def _filled(
    lots: int, weights: Float[np.ndarray, " bins"], max_lots: Int[np.ndarray, " bins"]
) -> Float[np.ndarray, " bins"]:
    """Divide the lots by weight, and share out what a full bin cannot take among the others."""
    is_full = max_lots == 0
    while not is_full.all():
        ideal = np.where(
            is_full, max_lots, weights * (lots - max_lots[is_full].sum()) / weights[~is_full].sum()
        )
        if (ideal <= max_lots).all():
            return ideal
        is_full |= ideal > max_lots
    return max_lots.astype(float)


def _rounded(
    ideal: Float[np.ndarray, " bins"], lots: int, max_lots: Int[np.ndarray, " bins"]
) -> Int[np.ndarray, " bins"]:
    """Round to whole lots, so that the running total stays within half a lot of the ideal one."""
    done = np.floor(ideal.cumsum() + 0.5).astype(np.int64)
    whole = np.diff(done, prepend=0).clip(0, max_lots)
    while missing := lots - int(whole.sum()):  # Only a rounding error on a tie causes this.
        whole[(max_lots - whole if missing > 0 else whole).argmax()] += np.sign(missing)
    return whole
