"""All that the past days say of the next one, as plain arrays."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._data.tags import Tag
from jhpp._forecast.auctions import AuctionModel, learn_auction
from jhpp._forecast.base import SharesFn, base_of
from jhpp._forecast.breaks import Break, find_breaks, rescaled
from jhpp._forecast.estimation import estimate
from jhpp._forecast.history import History, Stocks
from jhpp._forecast.kinds import TradingDays, kinds_of
from jhpp._forecast.levels import level_effects
from jhpp._forecast.profile import Profile, activity, learn_profile
from jhpp._forecast.residuals import Floors, past_days, with_new_stocks
from jhpp._forecast.state_space import FilterState, Parameters
from jhpp._utils.threads import one_blas_thread

_WIDER, _WIDER_BY_DAYS = 1.1, 0.8
"""A new day's variance is more than the filter's, which has seen the days that it was fitted to."""


class Forecaster(NamedTuple):
    """What was learnt of all the stocks, at one width of bin. It holds none of the past days.

    Attributes:
        stocks: The columns.
        last_date: That of the last past day, if the days have dates.
        profile: The shape and the level of each kind of day.
        auctions: The opening and the closing one, or None where no past day had it.
        floors: How empty bins are read.
        halt_below: The residual under which an empty bin counts as a halt.
        largest: Each column's largest past volume in a bin.
        parameters: The filter's parameters.
        opening: Its state at the next open.
        widening: The factor on each column's predictive scale.
        breaks: The lasting jumps that the past days were rescaled for.
    """

    stocks: Stocks
    last_date: datetime.date | None
    profile: Profile
    auctions: tuple[AuctionModel | None, ...]
    floors: Floors
    halt_below: Float[np.ndarray, " columns"]
    largest: Float[np.ndarray, " columns"]
    parameters: Parameters
    opening: FilterState
    widening: Float[np.ndarray, " columns"]
    breaks: tuple[Break, ...]


@one_blas_thread()
def learn(
    history: History, shares: SharesFn, calendar: TradingDays, tags: Sequence[Tag]
) -> Forecaster:
    """From the past days and the posterior's shares. Tags of later dates play no part."""
    base, dates = base_of(shares, history), history.dates or [None] * len(history.layout)
    paths = history.stocks.paths[: history.stocks.fitted]
    days = kinds_of(calendar, tags, dates, paths, history.is_half_day)
    levels = activity(base, history)
    levels -= (days.holds * level_effects(levels, days, history).mean).sum(-1)
    breaks = find_breaks(levels, history, tags)
    history, stocks = rescaled(history, breaks), history.stocks
    profile, regressors = learn_profile(base, history, days)
    floors = Floors.of(history)
    past, halt_below = past_days(history, profile, regressors, floors, breaks)
    parameters, opening = estimate(with_new_stocks(past, profile, stocks))

    seen = np.sum(past.seen, 1)
    levels = np.sum(past.residual, 1) / np.where(seen > 0, seen, np.nan)
    auctions = tuple(
        learn_auction(side, history, profile, regressors, levels) if total else None
        for side, total in enumerate(history.auctions.sum((0, 1)))
    )
    largest = np.fmax.reduce(history.volume, (0, 2), initial=history.lot)
    groups = len(stocks.nodes) - stocks.fitted
    counts = np.pad((seen > 0).sum(0), (0, groups))
    return Forecaster(
        stocks=stocks,
        last_date=history.dates[-1] if history.dates else None,
        profile=profile,
        auctions=auctions,
        floors=floors,
        halt_below=stocks.to_columns(halt_below),
        largest=np.append(largest, np.full(groups, largest.max())),
        parameters=parameters,
        opening=opening,
        widening=np.sqrt(_WIDER + _WIDER_BY_DAYS / counts.clip(1)),
        breaks=tuple(breaks),
    )
