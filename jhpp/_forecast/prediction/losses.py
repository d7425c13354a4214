"""These losses compare a forecast with the volume that traded. An empty bin counts as one lot."""

import numpy as np
from jaxtyping import Float

Volumes = Float[np.ndarray, " bins"]


def slicing_loss(volume: Volumes, share: Volumes, lot: float) -> float:
    """Return the Kullback-Leibler divergence of the forecast shares from the realised ones."""
    realised = _filled(volume, lot) / _filled(volume, lot).sum()
    return float(realised @ np.log(realised * share.sum() / share))


def mape(volume: Volumes, median: Volumes, lot: float) -> float:
    return float(np.abs(_filled(median, lot) / _filled(volume, lot) - 1).mean())


def log_error(volume: Volumes, median: Volumes, lot: float) -> float:
    return float(np.abs(np.log(_filled(median, lot) / _filled(volume, lot))).mean())


def coverage(volume: Volumes, low: Volumes, high: Volumes, lot: float) -> float:
    """Return the share of the bins that their intervals held, or NaN if there are no intervals."""
    is_held = (low <= _filled(volume, lot)) & (_filled(volume, lot) <= _filled(high, lot))
    return float(is_held.mean()) if np.isfinite(low).all() else np.nan


def _filled(volume: Volumes, lot: float) -> Volumes:
    return np.where(volume == 0, lot, volume)
