"""This module finds the stretches of a day that were not recorded, as opposed to empty."""

import numpy as np
from jaxtyping import Bool, Float

_IMPROBABLE = 9.0
"""A run of empty bins at an end of the day is missing data if minus its log probability exceeds
this. A run within the day needs twice as much, as a day has many places for one."""
_LEAST_LOTS_MISSED, _LEAST_SHARE_MISSED = 10, 0.05


def unrecorded(
    volume: Float[np.ndarray, "days stocks bins"],
    chosen: Bool[np.ndarray, "days stocks"],
    lot: Float[np.ndarray, " stocks"],
    is_log: bool = False,
) -> Bool[np.ndarray, "days stocks bins"]:
    """Return which bins of the chosen days are missing, as after a late open or in a cut file.

    A run of empty bins is missing if the stock's other days make it improbable. So is the bin on
    each side of it, which may be unfinished or hold an opening cross. An event log may be quiet on
    any morning, so with `is_log` only a run that reaches the close counts.
    """
    is_empty, found = (volume == 0) & chosen[..., None], np.zeros(volume.shape, bool)
    rows, stocks = np.nonzero(is_empty.any(-1))
    days = chosen.sum(0)[stocks, None]
    own, empty, bins = volume[rows, stocks], is_empty[rows, stocks], np.arange(volume.shape[-1])
    on_others = is_empty.sum(0)[stocks] - empty
    chance = (on_others + on_others.mean(-1, keepdims=True) / days + 0.01) / days
    others = (volume.sum(0, where=chosen[..., None])[stocks] - own) / (days - 1).clip(1)

    # Each empty bin's run starts at `first`, and ends before `end`.
    first = np.maximum.accumulate(np.where(empty, 0, bins + 1), -1)
    end = np.minimum.accumulate(np.where(empty, len(bins), bins)[:, ::-1], -1)[:, ::-1]
    at_close, is_inner = end == len(bins), (first > 0) & (end < len(bins))
    # A stock's only day, such as that of its listing, is compared with the rest of itself.
    gaps, filled = (empty & is_inner).sum(-1, keepdims=True), (~empty).sum(-1, keepdims=True)
    chance = np.where(days > 1, chance, (gaps + 1) / (gaps + filled + 2))
    others = np.where(days > 1, others, own.sum(-1, keepdims=True) / filled.clip(1))

    def in_run(values: np.ndarray) -> np.ndarray:
        totals = np.pad(values.cumsum(-1), [(0, 0), (1, 0)])
        return np.take_along_axis(totals, end, -1) - np.take_along_axis(totals, first, -1)

    surprise, missed = in_run(-np.log(chance.clip(max=1))), in_run(others)
    usual, total = others.sum(-1, keepdims=True), own.sum(-1, keepdims=True)
    pace = np.where(total > 0, total / (usual - missed).clip(1e-9), 1)
    run = empty & (surprise > _IMPROBABLE * (1 + is_inner)) & (at_close | (not is_log))
    run &= (missed > _LEAST_SHARE_MISSED * usual) & (
        pace * missed > _LEAST_LOTS_MISSED * lot[stocks, None]
    )
    beside = np.pad(run, [(0, 0), (1, 1)])
    found[rows, stocks] = run | beside[:, 2:] | beside[:, :-2]
    return found
