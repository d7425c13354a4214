"""What the past days say of the next one, and how its finished bins change that."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from jhpp._forecast import state_space
from jhpp._forecast.estimation import Past, estimate
from jhpp._forecast.history import History
from jhpp._forecast.predictive import PredictiveDistribution
from jhpp._forecast.profile import Edges, Profile, ProfileFn
from jhpp._forecast.state_space import Bins, FilterState, SystemMatrices

_UNITS = 26
_MAX_DAYS = 250
"""The filter starts this many days back. Older days still shape the profile."""
_HALT = 6.0
"""An empty bin this many deviations below the median is a halt, and says nothing of the level."""
_HALT_GOES_ON = 0.8
"""The probability that a halt lasts one more bin."""
_WIDER, _WIDER_BY_DAYS = 1.1, 0.5
"""A new day's variance is more than the filter's, which has seen the days that it was fitted to."""
_NEW_STOCK_VARIANCE = 1.0


class Forecaster:
    """The profile and the fitted filter, for all the stocks and one width of bin.

    Attributes:
        history: The past days in bins.
        profile: The shape of an ordinary day.
        largest: Each column's largest past volume in a bin.
        halt_below: The residual under which an empty bin counts as a halt.
        parameters: The filter's parameters.
        opening: Its state at the next open.
        widening: The factor on each column's predictive scale.
    """

    def __init__(self, history: History, shares: ProfileFn) -> None:
        self.history, self.profile = history, Profile(shares, history)
        self.largest = history.largest()
        self._least_noise = history.empty_shares() ** 2
        past, self.halt_below = self._past()
        self.parameters, self.opening = estimate(past)
        days = past.seen.any(1).sum(0)
        self.widening = np.sqrt(_WIDER + _WIDER_BY_DAYS / np.maximum(days, 1))

    def lay_out(
        self, edges: Edges, length: float
    ) -> tuple[Float[np.ndarray, "bins columns"], Bins]:
        """The profile's log volumes and the filter's bins, for a day of this length."""
        log_median, widths = (
            self.profile.log_median(edges, length),
            length * np.diff(edges)[:, None],
        )
        rate = log_median - np.log(widths)
        first = np.diff((length * edges).clip(max=1 / _UNITS))[:, None] / widths
        last = -np.diff((length * (1 - edges)).clip(max=1 / _UNITS))[:, None] / widths
        parts = (
            _UNITS * widths,
            rate - (rate * widths).sum(0) / length,
            first,
            last,
            self._least_noise,
        )
        return log_median, Bins._make(np.broadcast_arrays(*parts))

    def _past(self) -> tuple[Past, Float[np.ndarray, " columns"]]:
        history = self.history
        shape = (
            history.rows,
            max(len(day.bars.volume) for day in history.days),
            len(history.nodes),
        )
        residual, is_empty = np.full(shape, np.nan), np.zeros(shape, bool)
        bins, laid = np.zeros((len(Bins._fields), *shape)), dict[Any, Any]()
        for row, column, bars, length in history.days:
            if (key := (bars.edges.tobytes(), length)) not in laid:
                laid[key] = self.lay_out(bars.edges, length)
            (profile, own), at = laid[key], (row, slice(len(bars.volume)), column)
            residual[at] = np.log(bars.volume.clip(min=history.least[column])) - profile[:, column]
            is_empty[at] = bars.volume == 0
            bins[:, *at] = [part[:, column] for part in own]
        fitted = residual[..., : history.stocks]
        middle = np.nanmedian(fitted, (0, 1))
        deviation = 1.48 * np.nanmedian(np.abs(fitted - middle), (0, 1))
        halt_below = np.array([(middle - _HALT * deviation)[own].min() for own in history.below])
        seen = np.isfinite(residual) & ~(is_empty & (residual < halt_below))
        mean = np.array([middle[own].mean() for own in history.below])
        variance = np.array([middle[own].var() for own in history.below]) + _NEW_STOCK_VARIANCE
        recent = slice(-_MAX_DAYS, None)
        by_day = Bins._make(bins[:, recent]), np.nan_to_num(residual[recent]), seen[recent]
        return Past(mean, variance, *by_day), halt_below


class ForecastDay:
    """The next day in some bins. `volume` is NaN for each bin that has not finished."""

    def __init__(
        self,
        forecaster: Forecaster,
        edges: Edges,
        length: float,
        volume: Float[np.ndarray, "bins columns"],
    ) -> None:
        self._forecaster, self._share = forecaster, forecaster.profile.share(edges, length)
        self._profile, bins = forecaster.lay_out(edges, length)
        residual = np.log(np.maximum(volume, forecaster.history.least)) - self._profile
        self._is_halt = (volume == 0) & (residual < forecaster.halt_below)
        seen = np.isfinite(residual) & ~self._is_halt
        with jax.enable_x64(True):
            day = (forecaster.parameters, forecaster.opening, bins, np.nan_to_num(residual), seen)
            self._states, self._system = jax.device_get(_filter_day(*day))

    def after(self, finished: int, column: int) -> PredictiveDistribution:
        """The distribution of one column's later bins, given only its `finished` first ones."""
        p, rest = self._forecaster.parameters, (slice(finished, None), column)
        mean, covariance = (part[finished, column] for part in self._states)
        own, wider = (
            SystemMatrices._make(part[rest] for part in self._system),
            self._forecaster.widening[column],
        )
        left, process_noise = (
            np.vstack([np.ones(4), own.transition[:-1].cumprod(0)]),
            np.zeros(own.transition.shape),
        )
        for at in range(1, len(left)):
            process_noise[at] = (
                process_noise[at - 1] * own.transition[at - 1] ** 2 + own.process_noise[at - 1]
            )
        loadings = own.loadings * left
        variance = (loadings @ covariance * loadings + own.loadings**2 * process_noise).sum(
            1
        ) + own.noise
        was_halted = finished > 0 and self._is_halt[finished - 1, column]
        halted = was_halted * _HALT_GOES_ON ** np.arange(1.0, len(left) + 1)
        # Shares heed today's news only. What yesterday left over forecasts them no better.
        opening = self._states.mean[0, column] * self._system.transition[:finished, column].prod(0)
        news = loadings @ (mean - opening)
        share = self._share[rest] * np.exp(news - news.max()) * (1 - halted)
        least = float(self._forecaster.history.least[column])
        log_median = self._profile[rest] + loadings @ mean + p.shift * np.sqrt(variance)
        return PredictiveDistribution(
            share=share / share.sum(),
            log_median=np.maximum(log_median, np.log(least)),
            variance=variance,
            widening=wider,
            halted=halted,
            covariance=covariance,
            system=own,
            dof=float(2 + np.exp(p.tails)),
            skew=float(p.skew),
            least=least,
            largest=float(self._forecaster.largest[column]),
        )


@jax.jit
def _filter_day(
    p: state_space.Parameters,
    opening: FilterState,
    bins: Bins,
    residual: Float[jax.Array, "bins columns"],
    seen: Bool[jax.Array, "bins columns"],
) -> tuple[FilterState, SystemMatrices]:
    return state_space.through_day(p, opening, bins, residual, seen)[1][0], state_space.system(
        p, bins
    )
