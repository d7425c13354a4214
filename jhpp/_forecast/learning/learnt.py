"""This module learns everything that the past days say about the next one, as plain arrays."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._data.tags import Tag
from jhpp._forecast.filter.estimation import estimate
from jhpp._forecast.filter.gaps import Gaps
from jhpp._forecast.filter.residuals import Floors, past_days, with_new_stocks
from jhpp._forecast.filter.state_space import Day, FilterState, Parameters
from jhpp._forecast.past.breaks import Break, find_breaks, rescaled
from jhpp._forecast.past.history import Columns, History
from jhpp._forecast.past.kinds import kinds_of
from jhpp._forecast.past.trading_days import TradingDays
from jhpp._forecast.profile.auctions import AuctionModel, learn_auction
from jhpp._forecast.profile.base import base_of
from jhpp._forecast.profile.levels import level_effects
from jhpp._forecast.profile.profile import Profile, activity, learn_profile
from jhpp._forecast.tuning import TUNED
from jhpp._utils.threads import one_blas_thread


class Learnt(NamedTuple):
    """This is all that is learned at one bin width. It keeps only the last past day's bins.

    Attributes:
        stocks: The stocks and groups that the columns stand for.
        last_date: The date of the last past day, if the days have dates.
        profile: The shape and the level of each kind of day.
        auctions: The models of the opening and the closing auction, or None where no past day had
            one.
        floors: How empty bins are read.
        halt_below: The residual under which an empty bin counts as a halt.
        largest: Each column's largest past volume in a bin.
        gaps: The statistics of the past opening gaps.
        to_mean: The factor from the sum of a day's typical bins to its expected volume.
        last_volume: Each stock's bins on the last date, or NaN.
        parameters: The filter's parameters.
        opening: The filter's state at the next open.
        widening: The factor on each column's predictive scale.
        breaks: The lasting jumps that the past days were rescaled for.
    """

    stocks: Columns
    last_date: datetime.date | None
    profile: Profile
    auctions: tuple[AuctionModel | None, ...]
    floors: Floors
    halt_below: Float[np.ndarray, " columns"]
    largest: Float[np.ndarray, " columns"]
    gaps: Gaps
    to_mean: Float[np.ndarray, " columns"]
    last_volume: Float[np.ndarray, "stocks bins"]
    parameters: Parameters
    opening: FilterState
    widening: Float[np.ndarray, " columns"]
    breaks: tuple[Break, ...]


@one_blas_thread()
def learn(history: History, calendar: TradingDays, tags: Sequence[Tag]) -> Learnt:
    """Learn from the past days. Tags of later dates play no part."""
    base, dates = base_of(history), history.dates or [None] * len(history.layout)
    paths = history.stocks.paths[: history.stocks.fitted]
    days = kinds_of(calendar, tags, dates, paths, history.is_half_day)
    levels = activity(base, history)
    levels -= (days.holds * level_effects(levels, days, history).mean).sum(-1)
    breaks = find_breaks(levels, history, tags)
    history, stocks = rescaled(history, breaks), history.stocks
    profile, regressors = learn_profile(base, history, days)
    floors, gaps = Floors.of(history), Gaps.of(history)
    past, halt_below = past_days(history, profile, regressors, floors, gaps, breaks)
    parameters, opening = estimate(with_new_stocks(past, profile, stocks))

    seen = np.sum(past.seen, 1)
    levels = np.sum(past.residual, 1) / np.where(seen > 0, seen, np.nan)
    auctions = tuple(
        learn_auction(side, history, profile, regressors, levels) if total else None
        for side, total in enumerate(history.auctions.sum((0, 1)))
    )
    largest = np.fmax(np.fmax.reduce(history.volume, (0, 2)), history.lot)
    groups = len(stocks.nodes) - stocks.fitted
    counts = np.pad((seen > 0).sum(0), (0, groups))
    return Learnt(
        stocks=stocks,
        last_date=history.dates[-1] if history.dates else None,
        profile=profile,
        auctions=auctions,
        floors=floors,
        halt_below=stocks.to_columns(halt_below),
        largest=np.append(largest, np.full(groups, largest.max())),
        gaps=gaps,
        to_mean=stocks.to_columns(_to_mean(history, past, floors)),
        last_volume=history.volume[-1].copy(),
        parameters=parameters,
        opening=opening,
        widening=np.sqrt(TUNED.wider + TUNED.wider_by_days / counts.clip(1)),
        breaks=tuple(breaks),
    )


def _to_mean(history: History, past: Day, floors: Floors) -> Float[np.ndarray, " stocks"]:
    """Return each stock's ratio of its past volume to its profile's total at each day's level.

    A bin's mean exceeds its median, and by more if the bin is narrow. This factor corrects for
    that. It is measured on daily totals, so a day's expected volume does not depend on the bin
    width.
    """
    seen, residual, activity = map(np.asarray, (past.seen, past.residual, past.bins.activity))
    volume, activity = np.where(seen, history.volume.swapaxes(1, 2), 0), activity * seen
    level = (activity * residual).sum(1) / (activity**2).sum(1).clip(1e-9)
    typical = np.maximum(volume, floors.least[: history.stocks.fitted]) * seen
    typical = (typical * np.exp(activity * level[:, None] - residual)).sum(1)
    weight = 0.5 ** (np.arange(len(seen))[::-1] / TUNED.total_half_life)
    return np.where(seen.any((0, 1)), weight @ volume.sum(1) / (weight @ typical).clip(1e-300), 1)
