"""This module applies the checks of a nightly update to the bins that a live feed has reported."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from jhpp._forecast.live import plausibility
from jhpp._forecast.live.so_far import Finished
from jhpp._forecast.prediction.day import ForecastDay
from jhpp._forecast.tuning import TUNED

_DEVIATIONS = 4.5
"""A few bins of a thinly traded stock may be far off by chance, so a feed is refused only if it is
also this many standard deviations from the forecast."""


def implausible_feeds(
    before: ForecastDay,
    stocks: Mapping[int, Finished],
    gaps: Float[np.ndarray, " columns"],
    first: int,
) -> dict[int, str]:
    """Return the reason to leave out each column whose timestamped rows are implausible.

    `first` is the index of the first continuous bin, which follows any opening auction.
    """
    found = {column: stock.fault for column, stock in stocks.items() if stock.fault}
    learnt, later = before.learnt, before.later(0)
    volume: np.ndarray = np.full(later.expected.T.shape, np.nan)
    for column, stock in stocks.items():
        if stock.is_stamped and column < learnt.stocks.fitted and column not in found:
            own = stock.volume[first:][: volume.shape[1]]
            volume[column, : len(own)] = own
    is_filled = volume > 0
    counts = is_filled.sum(1)
    logs = np.log(np.where(is_filled, volume, 1)) - later.log_median.T
    shift = logs.sum(1, where=is_filled) / counts.clip(1)
    deviation = np.sqrt(later.variance.T.sum(1, where=is_filled)) / counts.clip(1)
    is_split = (before.outlook.jump.variance > 0) | (
        np.abs(gaps) > np.log(TUNED.split_price_factor)
    )
    is_judged = (counts > 0) & ~is_split
    limit = np.full(len(shift), plausibility.FAR_OFF)
    if is_judged.sum() >= plausibility.LEAST_STOCKS and abs(np.median(shift[is_judged])) > np.log(
        2 * plausibility.ALL_AT_ONCE
    ):
        limit[:], deviation[:] = plausibility.ALL_AT_ONCE, 0
    for column in np.flatnonzero(is_judged & (np.abs(shift) > _DEVIATIONS * deviation)).tolist():
        if reason := plausibility.other_unit(float(np.exp(shift[column])), limit[column]):
            found[column] = reason
    if (last := learnt.last_volume).shape[1] == volume.shape[1]:
        for column in np.flatnonzero(volume[: len(last), 0] == last[:, 0]).tolist():
            is_known = np.isfinite(volume[column])
            if reason := plausibility.copied(
                volume[column, is_known], last[column, is_known][None]
            ):
                found[column] = reason
    return found
