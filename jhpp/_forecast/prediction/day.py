"""This module forecasts the next day of all the stocks, and updates it as bins finish."""

import datetime
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jhpp._data.tags import Tag, is_break, split_ratio
from jhpp._forecast.filter import state_space
from jhpp._forecast.filter.state_space import Day, FilterState, Parameters, SystemMatrices
from jhpp._forecast.learning.learnt import Learnt
from jhpp._forecast.past.breaks import coming_breaks
from jhpp._forecast.past.day_bins import DayBins
from jhpp._forecast.past.kinds import kinds_of
from jhpp._forecast.past.trading_days import TradingDays
from jhpp._forecast.prediction.predictive import PredictiveDistribution
from jhpp._forecast.profile.auctions import AuctionForecast
from jhpp._forecast.stats.pooling import Estimate
from jhpp._forecast.tuning import TUNED
from jhpp._jaxext.compiling import tuned_jit
from jhpp._jaxext.host import on_cpu_in_float64

_MOST_DOUBT = 0.25


class Outlook(NamedTuple):
    """An outlook holds what is known of a day before it opens.

    Attributes:
        layout: The day's bins.
        kinds: The names of each column's kinds of day.
        regressors: Each column's values of the profile's regressors.
        jump: The mean and variance of the log factor by which tagged breaks multiply the volume.
    """

    layout: DayBins
    kinds: list[tuple[str, ...]]
    regressors: Float[np.ndarray, "columns kinds"]
    jump: Estimate


def outlook_of(
    learnt: Learnt,
    calendar: TradingDays,
    layout: DayBins,
    date: datetime.date | None,
    tags: Sequence[Tag],
    added: Sequence[str] = (),
) -> Outlook:
    """Return a day's kinds and breaks, from its date, the `tags`, and the tags `added` to all."""
    profile, paths = learnt.profile, learnt.stocks.paths
    found = kinds_of(calendar, tags, [date], paths, np.full((1, len(paths)), layout.is_half_day))
    holds = dict(zip(found.names, found.holds[0].T, strict=True))
    holds |= {name: np.ones(len(paths), bool) for name in added if not is_break(name)}
    absent = np.zeros(len(paths))
    columns = [*(holds.get(name, absent) for name in profile.kinds[:-1]), profile.surprise]
    stated = [(x, tag.tag) for x, tag in coming_breaks(tags, learnt.last_date, date, paths)]
    stated += [(list(range(len(paths))), name) for name in added if is_break(name)]
    jump = Estimate(*np.zeros((2, len(paths))))
    for column, name in {(column, name) for own, name in stated for column in own}:
        jump.mean[column] += np.log(split_ratio(name) or 1)
        jump.variance[column] += TUNED.after_a_break if split_ratio(name) else TUNED.unknown_break
    names = np.array(list(holds))
    kinds = [tuple(names[own].tolist()) for own in np.transpose(list(holds.values()))]
    return Outlook(layout, kinds, np.column_stack(columns), jump)


class Later(NamedTuple):
    """This holds the fields of these names in `PredictiveDistribution`, for all the columns."""

    share: Float[np.ndarray, "bins columns"]
    log_median: Float[np.ndarray, "bins columns"]
    variance: Float[np.ndarray, "bins columns"]
    halted: Float[np.ndarray, "bins columns"]
    expected: Float[np.ndarray, "bins columns"]
    level: Estimate


class ForecastDay:
    """This is the forecast of the next day for every column.

    `volume` is NaN for each bin that has not finished. `gap` is the log of the opening price over
    the last close, and is NaN where that is not known.
    """

    def __init__(
        self,
        learnt: Learnt,
        outlook: Outlook,
        volume: Float[np.ndarray, "columns bins"] | None = None,
        gap: Float[np.ndarray, " columns"] | None = None,
    ) -> None:
        unknown = np.full((len(learnt.stocks.nodes), outlook.layout.bins), np.nan)
        volume, gap = unknown if volume is None else volume, unknown[:, 0] if gap is None else gap
        profile, floors, layout = learnt.profile, learnt.floors, outlook.layout
        self.learnt, self.outlook, regressors = learnt, outlook, outlook.regressors[None]
        self._later: dict[int, Later] = {}
        self._share = profile.share(layout, regressors)
        offsets = profile.offsets(regressors)[0] + profile.medians.recent
        self._profile = profile.log_median(
            layout, offsets + outlook.jump.mean[:, None], slice(None)
        )
        of_level, of_bins = (part[0] for part in profile.doubt(regressors))
        bins = floors.bins(
            layout, self._profile, layout.averaged(of_bins, profile.grid), slice(None)
        )
        residual = np.log(np.maximum(volume, floors.least[:, None])) - self._profile
        self._is_halt = (volume == 0) & (residual < learnt.halt_below[:, None])
        self._seen = np.isfinite(residual) & ~self._is_halt
        self._residual = np.where(self._seen, residual, 0)
        doubt = np.column_stack([outlook.jump.variance, of_level])
        day = Day._make([bins, doubt, learnt.gaps.features(gap), self._residual.T, self._seen.T])
        with on_cpu_in_float64():
            opening = jax.device_put(learnt.opening)
            filtered = tuned_jit(_filter_day)(learnt.parameters, opening, day)
            self._states, self._system = jax.device_get(filtered)

    def after(self, finished: int, column: int) -> PredictiveDistribution:
        """Return the distribution of a column's later bins, given the first `finished` bins."""
        later, learnt = self.later(finished), self.learnt
        rest, p = (slice(finished, None), column), learnt.parameters
        return PredictiveDistribution(
            share=later.share[:, column],
            log_median=later.log_median[:, column],
            variance=later.variance[:, column],
            widening=learnt.widening[column],
            halted=later.halted[:, column],
            expected=later.expected[:, column],
            covariance=self._states.covariance[finished, column],
            system=SystemMatrices._make(part[rest] for part in self._system),
            dof=2 + math.exp(p.tails),
            least=float(learnt.floors.least[column]),
            largest=float(learnt.largest[column]),
            level=Estimate(later.level.mean[column], later.level.variance[column]),
        )

    def later(self, finished: int) -> Later:
        """Return the forecasts of the bins after the first `finished`, for all the columns."""
        if finished not in self._later:
            self._later[finished] = self._all_after(finished)
        return self._later[finished]

    def _all_after(self, finished: int) -> Later:
        mean, covariance = (part[finished] for part in self._states)
        own = SystemMatrices._make(part[finished:] for part in self._system)
        left, process_noise = np.ones(own.transition.shape), np.zeros(own.transition.shape)
        left[1:] = own.transition[:-1].cumprod(0)
        for at in range(1, len(left)):
            carried = process_noise[at - 1] * own.transition[at - 1] ** 2
            process_noise[at] = carried + own.process_noise[at - 1]
        loadings = own.loadings * left
        of_state = (loadings.swapaxes(0, 1) @ covariance).swapaxes(0, 1) * loadings
        variance = (of_state + own.loadings**2 * process_noise).sum(-1) + own.noise
        was_halted = self._is_halt[:, finished - 1] & (finished > 0)
        halted = was_halted * TUNED.halt_goes_on ** np.arange(1.0, len(left) + 1)[:, None]
        # The shares respond only to today's bins, as the profile already has yesterday's effect.
        opening = self.learnt.opening.mean * self._system.transition[:finished].prod(0)
        news = (loadings * (mean - opening)).sum(-1)
        share = self._share.T[finished:] * np.exp(news - news.max(0, initial=0)) * (1 - halted)
        log_median = self._profile.T[finished:] + (loadings * mean).sum(-1)
        total = self._expected_total(
            np.exp(log_median) * (1 - halted), np.asarray(loadings), covariance
        )
        log_median += self.learnt.parameters.shift * np.sqrt(variance)
        log_median = np.maximum(log_median, np.log(self.learnt.floors.least))
        count = np.maximum(self._seen[:, :finished].sum(1) + len(left), 1)
        to_come = loadings.sum(0) / count[:, None]
        level = self._residual[:, :finished].sum(1) / count + (to_come * mean).sum(-1)
        doubt = np.einsum("ci,cij,cj->c", to_come, covariance, to_come)
        share = share / share.sum(0)
        return Later(share, log_median, variance, halted, share * total, Estimate(level, doubt))

    def _expected_total(
        self,
        typical: Float[np.ndarray, "bins columns"],
        loadings: np.ndarray,
        covariance: np.ndarray,
    ) -> Float[np.ndarray, " columns"]:
        """Return the expected volume of the bins that are left.

        Uncertainty about the level raises the mean. That variance is limited, so that a vague
        forecast does not loosen an order's cap.
        """
        mean_loadings = loadings.sum(0) / max(len(loadings), 1)
        doubt = np.einsum("ci,cij,cj->c", mean_loadings, covariance, mean_loadings)
        return self.learnt.to_mean * typical.sum(0) * np.exp(doubt.clip(max=_MOST_DOUBT) / 2)

    def auction(
        self, side: int, column: int, rest: PredictiveDistribution
    ) -> AuctionForecast | None:
        """Forecast a column's auction given the `rest` of its day, or return None if absent."""
        model, jump = self.learnt.auctions[side], self.outlook.jump.mean[column]
        usual = self.learnt.profile.level[column] + jump
        return model and model.forecast(column, self.outlook.regressors[column], usual, rest.level)


def _filter_day(
    p: Parameters, opening: FilterState, day: Day
) -> tuple[FilterState, SystemMatrices]:
    """Return the state at the start of each bin and at the close, and the bins' matrices."""
    return state_space.through_day(p, opening, day), state_space.system(p, day.bins)
