"""The next day of all the stocks, and how its finished bins change the rest."""

import datetime
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jhpp._data.tags import Tag, is_break, split_ratio
from jhpp._forecast import state_space
from jhpp._forecast.auctions import AuctionForecast
from jhpp._forecast.breaks import AFTER_A_BREAK, coming_breaks
from jhpp._forecast.forecaster import Forecaster
from jhpp._forecast.kinds import TradingDays, kinds_of
from jhpp._forecast.layouts import Layout
from jhpp._forecast.pooling import Estimate
from jhpp._forecast.predictive import PredictiveDistribution
from jhpp._forecast.state_space import Day, FilterState, Parameters, SystemMatrices
from jhpp._jaxext.host import on_cpu_in_float64

_HALT_GOES_ON = 0.8
"""The probability that a halt lasts one more bin."""
_UNKNOWN_BREAK = 1.0
"""The variance of the log of a coming break's size, where no ratio is stated."""


class Outlook(NamedTuple):
    """What is known of a day before it opens.

    Attributes:
        layout: Its bins.
        kinds: The names of each column's kinds of day.
        regressors: Each column's values of the profile's regressors.
        jump: The mean and variance of the log factor that stated breaks put on its volume.
    """

    layout: Layout
    kinds: list[tuple[str, ...]]
    regressors: Float[np.ndarray, "columns kinds"]
    jump: Estimate


def outlook_of(
    forecaster: Forecaster,
    calendar: TradingDays,
    layout: Layout,
    date: datetime.date | None,
    tags: Sequence[Tag],
    added: Sequence[str] = (),
) -> Outlook:
    """A day's kinds and breaks, from its date, the events' tags, and names added to all."""
    profile, paths = forecaster.profile, forecaster.stocks.paths
    found = kinds_of(calendar, tags, [date], paths, np.full((1, len(paths)), layout.is_half_day))
    holds = dict(zip(found.names, found.holds[0].T, strict=True))
    holds |= {name: np.ones(len(paths), bool) for name in added if not is_break(name)}
    absent = np.zeros(len(paths))
    columns = [*(holds.get(name, absent) for name in profile.kinds[:-1]), profile.surprise]
    stated = [(x, tag.tag) for x, tag in coming_breaks(tags, forecaster.last_date, date, paths)]
    stated += [(list(range(len(paths))), name) for name in added if is_break(name)]
    jump = Estimate(*np.zeros((2, len(paths))))
    for column, name in {(column, name) for own, name in stated for column in own}:
        jump.mean[column] += np.log(split_ratio(name) or 1)
        jump.variance[column] += AFTER_A_BREAK if split_ratio(name) else _UNKNOWN_BREAK
    names = np.array(list(holds))
    kinds = [tuple(names[own].tolist()) for own in np.transpose(list(holds.values()))]
    return Outlook(layout, kinds, np.column_stack(columns), jump)


class _Later(NamedTuple):
    """Those fields of `PredictiveDistribution`, for all the columns at once."""

    share: Float[np.ndarray, "bins columns"]
    log_median: Float[np.ndarray, "bins columns"]
    variance: Float[np.ndarray, "bins columns"]
    halted: Float[np.ndarray, "bins columns"]
    level: Estimate


class ForecastDay:
    """The next day. `volume` is NaN for each bin that has not finished."""

    def __init__(
        self, forecaster: Forecaster, outlook: Outlook, volume: Float[np.ndarray, "columns bins"]
    ) -> None:
        profile, floors, layout = forecaster.profile, forecaster.floors, outlook.layout
        self._forecaster, self.outlook, regressors = forecaster, outlook, outlook.regressors[None]
        self._later: dict[int, _Later] = {}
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
        self._is_halt = (volume == 0) & (residual < forecaster.halt_below[:, None])
        self._seen = np.isfinite(residual) & ~self._is_halt
        self._residual = np.where(self._seen, residual, 0)
        doubt = np.column_stack([outlook.jump.variance, of_level])
        day = Day(bins, doubt, self._residual.T, self._seen.T)  # type: ignore[arg-type]
        with on_cpu_in_float64():
            filtered = _filter_day(forecaster.parameters, forecaster.opening, day)
            self._states, self._system = jax.device_get(filtered)

    def after(self, finished: int, column: int) -> PredictiveDistribution:
        """The distribution of one column's later bins, given only its `finished` first ones."""
        if finished not in self._later:
            self._later[finished] = self._all_after(finished)
        later, forecaster, (transition, process_noise, loadings, noise) = (
            self._later[finished],
            self._forecaster,
            self._system,
        )
        rest, p = (slice(finished, None), column), forecaster.parameters
        return PredictiveDistribution(
            share=later.share[:, column],
            log_median=later.log_median[:, column],
            variance=later.variance[:, column],
            widening=forecaster.widening[column],
            halted=later.halted[:, column],
            covariance=self._states.covariance[finished, column],
            system=SystemMatrices(
                transition[rest], process_noise[rest], loadings[rest], noise[rest]
            ),
            dof=2 + math.exp(p.tails),
            skew=float(p.skew),
            least=float(forecaster.floors.least[column]),
            largest=float(forecaster.largest[column]),
            level=Estimate(later.level.mean[column], later.level.variance[column]),
        )

    def _all_after(self, finished: int) -> _Later:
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
        halted = was_halted * _HALT_GOES_ON ** np.arange(1.0, len(left) + 1)[:, None]
        # Shares heed today's news only. The profile already holds what yesterday says of them.
        opening = self._states.mean[0] * self._system.transition[:finished].prod(0)
        news = (loadings * (mean - opening)).sum(-1)
        share = self._share.T[finished:] * np.exp(news - news.max(0, initial=0)) * (1 - halted)
        log_median = self._profile.T[finished:] + (loadings * mean).sum(-1)
        log_median += self._forecaster.parameters.shift * np.sqrt(variance)
        log_median = np.maximum(log_median, np.log(self._forecaster.floors.least))
        count = np.maximum(self._seen[:, :finished].sum(1) + len(left), 1)
        to_come = loadings.sum(0) / count[:, None]
        level = self._residual[:, :finished].sum(1) / count + (to_come * mean).sum(-1)
        doubt = np.einsum("ci,cij,cj->c", to_come, covariance, to_come)
        return _Later(share / share.sum(0), log_median, variance, halted, Estimate(level, doubt))

    def auction(
        self, side: int, column: int, rest: PredictiveDistribution
    ) -> AuctionForecast | None:
        """One of a column's auctions, given what `after` said. None if no past day had it."""
        model, jump = self._forecaster.auctions[side], self.outlook.jump.mean[column]
        usual = self._forecaster.profile.level[column] + jump
        return model and model.forecast(column, self.outlook.regressors[column], usual, rest.level)


@jax.jit
def _filter_day(
    p: Parameters, opening: FilterState, day: Day
) -> tuple[FilterState, SystemMatrices]:
    """The state as each bin starts and at the close, and the bins' matrices."""
    return state_space.through_day(p, opening, day), state_space.system(p, day.bins)
