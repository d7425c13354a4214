"""This module reports how each kind of day changes a stock's volume."""

from typing import NamedTuple

import numpy as np
from scipy import special

from jhpp._forecast.learning.learnt import Learnt
from jhpp._forecast.past.kinds import HALF_DAY
from jhpp._forecast.profile.auctions import SIDES
from jhpp._forecast.stats.pooling import Estimate
from jhpp._utils.text import Row

_NINETY = special.ndtri(0.95)


class Effect(NamedTuple):
    """This holds the log factors by which one kind of day multiplies a stock's median volumes.

    Attributes:
        kind: The name of the kind of day.
        days: How many such days the stock had.
        level: The effect on a typical bin.
        bins: The effect on each bin of an ordinary session, including `level`.
        auctions: The effect on each auction that the past days had, under `"open"` or `"close"`.
    """

    kind: str
    days: int
    level: Estimate
    bins: Estimate
    auctions: dict[str, Estimate]


def effects_of(learnt: Learnt, column: int) -> list[Effect]:
    """Return the effect of each kind that a past day had, and of a half day, which has a prior."""
    profile, found = learnt.profile, []
    for index, kind in enumerate(profile.kinds[:-1]):
        at = column, index
        if profile.days_seen[:, index].any() or kind == HALF_DAY:
            level = Estimate(*(part[at] for part in profile.level_effects))
            shape = profile.medians.effects[at], profile.medians.variance[at]
            auctions = {
                side: Estimate(model.effects.mean[at], model.effects.variance[at] + level.variance)
                for side, model in zip(SIDES, learnt.auctions, strict=True)
                if model
            }
            bins = Estimate(level.mean + shape[0], level.variance + shape[1])
            found.append(Effect(kind, round(profile.days_seen[at]), level, bins, auctions))
    return found


def in_percent(effect: Estimate) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the relative change in volume and the ends of its 90% interval. 0.1 means 10% more."""
    reach = _NINETY * np.sqrt(effect.variance)
    return np.expm1(effect.mean), np.expm1(effect.mean - reach), np.expm1(effect.mean + reach)


def effect_rows(effects: list[Effect]) -> list[Row]:
    """Return a table with a header, and each kind's changes in volume with their 90% intervals."""

    def cell(effect: Estimate) -> str:
        return "{:+.0%} ({:+.0%} to {:+.0%})".format(*map(float, in_percent(effect)))

    auctions = [f"{side.capitalize()} auction" for side in effects[0].auctions]
    return [("Kind of day", "Days", "Level", "First bin", "Last bin", *auctions)] + [
        (
            kind,
            f"{days:,}",
            cell(level),
            *(cell(Estimate(bins.mean[at], bins.variance[at])) for at in (0, -1)),
            *map(cell, own.values()),
        )
        for kind, days, level, bins, own in effects
    ]
