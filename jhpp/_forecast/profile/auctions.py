"""This module models each auction's volume, given the kind of day and the day's level.

log volume = the stock's moving average + the kinds' effects + a slope × the day's level + noise
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jhpp._forecast.past import kinds
from jhpp._forecast.past.day_bins import DayBins
from jhpp._forecast.past.history import History
from jhpp._forecast.profile.levels import scales_of
from jhpp._forecast.profile.profile import Profile, Regressors
from jhpp._forecast.profile.shapes import YESTERDAY
from jhpp._forecast.stats.fading import fade
from jhpp._forecast.stats.pooling import Estimate
from jhpp._forecast.stats.regression import explained, regress
from jhpp._forecast.tuning import TUNED

SIDES = ("open", "close")

_SCALES = dict.fromkeys([*kinds.WEEKDAYS, *kinds.HOLIDAYS, YESTERDAY], TUNED.auction_weekday)


class AuctionModel(NamedTuple):
    """This is the model of one auction, the opening or the closing one, for every column.

    Attributes:
        offset: The auction's median log volume on an ordinary day, less the profile's level.
        slope: The slope of the auction's log volume in the day's level.
        effects: What each kind of day adds to the log volume, shaped (columns, kinds).
        spread: The scales of the noise below and above the median.
        empty: The probability that the auction has no volume.
        to_mean: The factor from the median's share of the day to the expected share.
    """

    offset: Float[np.ndarray, " columns"]
    slope: Float[np.ndarray, " columns"]
    effects: Estimate
    spread: Float[np.ndarray, "columns 2"]
    empty: Float[np.ndarray, " columns"]
    to_mean: Float[np.ndarray, " columns"]

    def forecast(
        self, column: int, regressors: Float[np.ndarray, " kinds"], usual: float, level: Estimate
    ) -> "AuctionForecast":
        """Forecast an auction from the column's `usual` log level and today's `level` above it."""
        effects, variance = (part[column] for part in self.effects)
        slope = self.slope[column]
        log_median = usual + self.offset[column] + regressors @ effects + slope * level.mean
        doubt = (
            regressors**2 @ (variance + TUNED.auction_scatter * effects**2)
            + slope**2 * level.variance
        )
        spread = np.sqrt(
            self.spread[column] ** 2 + doubt * (TUNED.auction_tails - 2) / TUNED.auction_tails
        )
        mean = self.to_mean[column] * np.exp(log_median)
        return AuctionForecast(
            float(log_median), spread, float(self.empty[column]), float(mean), float(slope)
        )


class AuctionForecast(NamedTuple):
    """This is the distribution of one auction's volume.

    Unless the auction is empty, its log volume is a Student's t with a different scale on each
    side.

    Attributes:
        log_median, spread: The t distribution's median, and its scales below and above the median.
        empty: The probability of no volume.
        weight: The auction's weight in the day's expected shares, on the scale of the bins' median
            volumes.
        slope: The slope of the auction's log volume in the day's level.
    """

    log_median: float
    spread: Float[np.ndarray, " 2"]
    empty: float
    weight: float
    slope: float

    @property
    def expected(self) -> float:
        """Return the expected volume, approximating the log volume as normal."""
        return float((1 - self.empty) * np.exp(self.log_median + self.spread.mean() ** 2 / 2))

    def drawn(self, level: Float[np.ndarray, " days"], noise: np.ndarray) -> np.ndarray:
        """Draw volumes from standard normal `noise`, correlated with these errors in `level`."""
        tails, spread = TUNED.auction_tails, max(float(level.std()), 1e-9)
        tie = np.clip(self.slope * spread / self.spread.mean() * np.sqrt(1 - 2 / tails), 0, 0.9)
        return self.quantile(special.ndtr(tie * level / spread + np.sqrt(1 - tie**2) * noise))

    def quantile(self, probability: Float[np.ndarray, "*shape"] | float) -> np.ndarray:
        if_any = (np.asarray(probability) - self.empty) / max(1 - self.empty, 1e-12)
        noise = special.stdtrit(TUNED.auction_tails, if_any.clip(1e-6, 1 - 1e-6))
        return (if_any > 0) * np.exp(self.log_median + noise * self.spread[1 * (noise > 0)])


def learn_auction(
    side: int,
    history: History,
    profile: Profile,
    regressors: Regressors,
    levels: Float[np.ndarray, "days stocks"],
) -> AuctionModel:
    """Learn one auction from its past volumes and each day's log level above the profile's."""
    stocks, volume = history.stocks, history.auctions[..., side]
    whole = history.is_whole & np.isfinite(levels)
    held, levels = whole & (volume > 0), np.where(whole, levels, 0)
    usual, shift = profile.level[: stocks.fitted], profile.level_effects.mean[: stocks.fitted]
    # Until the data say otherwise, a kind of day moves the auction as it does the other bins.
    expected = usual + TUNED.auction_slope * levels + profile.level_shift(regressors)
    logs = np.log(np.where(held, volume, 1)) - expected
    centre = logs[held].mean() if held.any() else 0.0
    values, both = ((logs - centre) * held)[..., None], np.dstack([regressors, levels])
    scales = [*scales_of(profile.kinds, _SCALES, TUNED.auction_special), TUNED.auction_slope_scales]
    effects, adjusted, noise = regress(
        values, both, 1.0 * held, stocks.branches, scales, TUNED.auction_reach
    )
    faded = fade(adjusted, 1.0 * held, noise, stocks.branches, TUNED.auction_ordinary)
    fitted = (faded.lasting.mean + explained(both, effects.mean))[..., 0]
    middle, spread = _noise(np.where(held, values[..., 0] - fitted, np.nan))

    weight = whole * 0.5 ** (np.arange(len(whole))[::-1, None] / TUNED.auction_half_life)
    empty = (weight * ~held).sum(0) / weight.sum(0).clip(1e-300)
    medians = np.exp(expected + centre + middle + fitted - usual - levels)
    medians /= np.exp(profile.level_shift(regressors)) * _sum_of_medians(profile, stocks.fitted)
    shares = volume / (volume + np.nansum(history.volume, -1)).clip(1e-300)
    to_mean = (weight * shares).sum(0) / (weight * medians / (1 + medians)).sum(0).clip(1e-300)
    offset = centre + middle + (faded.lasting.mean + faded.recent)[:, 0]
    slope = np.append(
        TUNED.auction_slope + effects.mean[:, -1, 0], np.ones(len(stocks.nodes) - stocks.fitted)
    )
    parts = shift + effects.mean[:, :-1, 0], effects.variance[:, :-1, 0]
    return AuctionModel(
        offset=stocks.to_columns(offset),
        slope=slope,
        effects=Estimate(*map(stocks.to_columns, parts)),
        spread=stocks.to_columns(np.sqrt(spread**2 + faded.lasting.variance)),
        empty=stocks.to_columns(np.where(held.any(0), empty, 1)),
        to_mean=stocks.to_columns(to_mean),
    )


def _sum_of_medians(profile: Profile, stocks: int) -> Float[np.ndarray, " stocks"]:
    """Return the sum of each stock's median bin volumes on an ordinary day at a log level of 0."""
    logs = profile.log_median(DayBins.ordinary(profile.grid), profile.medians.ordinary, slice(None))
    return np.exp(logs[:stocks]).sum(1)


def _noise(
    residual: Float[np.ndarray, "days stocks"],
) -> tuple[Float[np.ndarray, " stocks"], Float[np.ndarray, "stocks 2"]]:
    """Return the median and the two scales of each stock's residuals. All stocks share one skew."""
    known = np.isfinite(residual)
    days, total = known.sum(0), np.abs(residual).sum(0, where=known)
    typical = (total.sum() + TUNED.auction_prior_days * TUNED.auction_prior_spread) / (
        (days - 1).clip(0).sum() + TUNED.auction_prior_days
    )
    size = (total + TUNED.auction_prior_days * typical) / (
        (days - 1).clip(0) + TUNED.auction_prior_days
    )
    prior = special.stdtrit(
        TUNED.auction_tails, np.linspace(0, 1, 4 * TUNED.auction_prior_days + 2)[1:-1]
    )
    low, middle, high = np.quantile(np.append((residual / size)[known], prior), [0.05, 0.5, 0.95])
    sides = np.array([middle - low, high - middle]) / special.stdtrit(TUNED.auction_tails, 0.95)
    return middle * size, size[:, None] * sides
