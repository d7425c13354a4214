"""This module makes the opening gap a feature. A large gap, up or down, predicts a busy day."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._forecast.past.history import History
from jhpp._forecast.tuning import TUNED

_PRIOR_DAYS = 3
_USUAL_MEAN, _USUAL_VARIANCE = 0.6, 0.18
"""These are the feature's mean and variance when the gaps' sizes are exponentially distributed."""


class Gaps(NamedTuple):
    """This summarises each column's past gaps. The feature is log(1 + |gap| / its usual size).

    Attributes:
        usual: The mean absolute log ratio of the opening price to the previous close. It is NaN for
            a stock with no opening prices.
        mean, variance: The feature's mean and variance.
        last_close: The latest closing price, or NaN.
    """

    usual: Float[np.ndarray, " columns"]
    mean: Float[np.ndarray, " columns"]
    variance: Float[np.ndarray, " columns"]
    last_close: Float[np.ndarray, " columns"]

    @classmethod
    def of(cls, history: History) -> "Gaps":
        sizes = _sizes(past_gaps(history))
        days = np.isfinite(sizes).sum(0)
        totals = np.nansum(sizes, 0)
        market = totals.sum() / max(days.sum(), 1)
        usual = (totals + _PRIOR_DAYS * market) / (days + _PRIOR_DAYS)
        usual = np.where((days > 0) & (usual > 0), usual, np.nan)
        feature, weight = np.log1p(sizes / usual), days + _PRIOR_DAYS
        mean = (np.nansum(feature, 0) + _PRIOR_DAYS * _USUAL_MEAN) / weight
        variance = (np.nansum((feature - mean) ** 2, 0) + _PRIOR_DAYS * _USUAL_VARIANCE) / weight
        groups = len(history.stocks.nodes) - history.stocks.fitted
        parts = usual, mean, variance, history.prices[-1, :, 1]
        return cls._make(np.pad(x, (0, groups), constant_values=np.nan) for x in parts)

    def features(self, gaps: Float[np.ndarray, "*days some"]) -> Float[np.ndarray, "*days some 2"]:
        """Return the first columns' centred features, and their variances where a gap is unknown.

        `gaps` holds the log ratios of the prices, or NaN. A stock with no prices gets 0 for both.
        """
        usual, mean, variance, _ = (part[: gaps.shape[-1]] for part in self)
        centred = np.log1p(_sizes(gaps) / usual) - mean
        doubt = np.where(np.isnan(centred) & np.isfinite(usual), variance, 0)
        return np.stack([np.nan_to_num(centred), doubt], -1)


def past_gaps(history: History) -> Float[np.ndarray, "days stocks"]:
    """Return the log of each day's opening price over the close of the day before, or NaN."""
    closes = np.vstack([np.full(history.stocks.fitted, np.nan), history.prices[:-1, :, 1]])
    return np.log(history.opens / closes)


def _sizes(gaps: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """Return the absolute gaps. One as large as a split's does not measure news, so it is NaN."""
    return np.where(np.abs(gaps) < np.log(TUNED.split_price_factor), np.abs(gaps), np.nan)
