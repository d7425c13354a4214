"""These are the standard forecasts that jhpp is compared with. NaN marks a bin that a day lacks."""

import math
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float
from scipy import special

_START = (1.0, 0.7, -3.0, -3.0, -2.5)
_BOUNDS = (-9, 4)


class BinForecast(NamedTuple):
    """This holds one method's forecasts of one stock's day.

    Attributes:
        share, ahead: Each bin's share and volume, before the open.
        live, low, high: Each bin's volume and its 90% interval, forecast one bin ahead.
        pace: Each bin's share of the volume that is still to come, forecast one bin ahead.
        ahead_low, ahead_high: A 90% interval for each bin's volume, before the open.
        tracking: The share of an order that the tracking schedule trades in each bin.
        rest, rest_low, rest_high: The median and a 90% interval of the volume left as each bin
            starts.

    What a method does not forecast is NaN.
    """

    share: Float[np.ndarray, " bins"]
    ahead: Float[np.ndarray, " bins"]
    live: Float[np.ndarray, " bins"]
    low: Float[np.ndarray, " bins"]
    high: Float[np.ndarray, " bins"]
    pace: Float[np.ndarray, " bins"]
    ahead_low: Float[np.ndarray, " bins"]
    ahead_high: Float[np.ndarray, " bins"]
    tracking: Float[np.ndarray, " bins"]
    rest: Float[np.ndarray, " bins"]
    rest_low: Float[np.ndarray, " bins"]
    rest_high: Float[np.ndarray, " bins"]

    @property
    def live_share(self) -> Float[np.ndarray, " bins"]:
        """Return the share of an order that each bin trades, if it takes its `pace` of the rest."""
        return self.pace * np.append(1, (1 - self.pace[:-1]).cumprod())


def rolling_mean(
    past: Float[np.ndarray, "days all"], today: Float[np.ndarray, " all"]
) -> BinForecast:
    """Forecast each bin by its mean over the past days, which is the industry's standard."""
    in_session = np.isfinite(today)
    whole = past[np.isfinite(past).sum(1) == np.isfinite(past).sum(1).max()]
    share = _column_means(whole / np.nansum(whole, 1, keepdims=True))[in_session]
    ahead = _column_means(past)[in_session]
    return static(share / share.sum(), ahead, ahead)._replace(rest=ahead[::-1].cumsum()[::-1])


def static(share: np.ndarray, ahead: np.ndarray, live: np.ndarray) -> BinForecast:
    """Return a forecast that has no intervals, and whose schedule is fixed before the open."""
    none, to_come = np.full(len(share), np.nan), share[::-1].cumsum()[::-1]
    return BinForecast(share, ahead, live, none, none, share / to_come.clip(1e-300), *[none] * 6)


def rescaled_mean(
    past: Float[np.ndarray, "days all"], today: Float[np.ndarray, " all"]
) -> BinForecast:
    """Forecast by the rolling mean, times the ratio of today's volume so far to its forecast."""
    plain, volume = rolling_mean(past, today), today[np.isfinite(today)]
    ratios = np.append(1, (volume.cumsum() / plain.ahead.cumsum())[:-1])
    return plain._replace(live=plain.ahead * ratios, rest=plain.rest * ratios)


def geometric_mean(past: Float[np.ndarray, " days"]) -> float:
    """Return an auction's standard forecast: the geometric mean of its past nonzero volumes."""
    return float(np.exp(np.log(past[past > 0]).mean())) if past.any() else np.nan


class Kalman:
    """This is the Kalman filter of Chen, Feng and Palomar (2016).

    Log volume is the sum of a daily level, a profile, an AR(1) term and noise. The profile is the
    rolling mean of the logs. The five parameters are fitted once, by maximum likelihood on the
    first days.
    """

    def __init__(self, first_days: Float[np.ndarray, "days bins"]) -> None:
        centred = (np.log(first_days) - _column_means(np.log(first_days))).tolist()
        bounds = [_BOUNDS] * len(_START)
        self._parameters = scipy.optimize.minimize(
            lambda x: _filter(centred, x)[0], _START, bounds=bounds
        ).x

    def forecast(
        self, past: Float[np.ndarray, "days all"], today: Float[np.ndarray, " all"]
    ) -> BinForecast:
        """Filter the past days, and then today's bins one at a time."""
        in_session, profile = np.isfinite(today), _column_means(np.log(past))
        steps = _filter((np.log([*past, today]) - profile).tolist(), self._parameters)[1]
        (level, transient, variance), profile = np.array(steps).T, profile[in_session]
        fading = math.tanh(self._parameters[1]) ** np.arange(len(profile))
        rests = [
            np.exp(profile[at:] + level[at] + transient[at] * fading[: len(profile) - at])
            for at in range(len(profile))
        ]
        live, reach = np.array([x[0] for x in rests]), np.exp(special.ndtri(0.95) * variance**0.5)
        pace = live / [x.sum() for x in rests]
        forecast = static(rests[0] / rests[0].sum(), rests[0], live)
        return forecast._replace(low=live / reach, high=live * reach, pace=pace, rest=live / pace)


def _filter(
    days: list[list[float]], parameters: np.ndarray
) -> tuple[float, list[tuple[float, ...]]]:
    """Return −2 × the log likelihood, and the last day's levels, transients and variances."""
    level_ar, transient_ar = np.tanh(parameters[:2]).tolist()
    level_noise, transient_noise, noise = np.exp(parameters[2:]).tolist()
    cost = level = transient = covariance = 0.0
    level_var = transient_var = 1.0
    for day in days:
        steps = []
        level, covariance = level_ar * level, level_ar * covariance
        level_var = level_ar**2 * level_var + level_noise
        for value in day:
            if math.isnan(value):
                continue
            transient, covariance = transient_ar * transient, transient_ar * covariance
            transient_var = transient_ar**2 * transient_var + transient_noise
            level_cross, transient_cross, error = (
                level_var + covariance,
                transient_var + covariance,
                value - level - transient,
            )
            variance = level_cross + transient_cross + noise
            steps.append((level, transient, variance))
            cost += math.log(variance) + error**2 / variance
            level, transient = (
                level + level_cross * error / variance,
                transient + transient_cross * error / variance,
            )
            level_var -= level_cross**2 / variance
            covariance -= level_cross * transient_cross / variance
            transient_var -= transient_cross**2 / variance
    return cost, steps  # type: ignore[return-value]


def _column_means(days: Float[np.ndarray, "days bins"]) -> Float[np.ndarray, " bins"]:
    """Return each bin's mean over the days. A bin that no day had gets the overall mean."""
    counts = np.isfinite(days).sum(0)
    return np.where(counts > 0, np.nansum(days, 0) / np.maximum(counts, 1), np.nanmean(days))
