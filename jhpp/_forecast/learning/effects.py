"""What each kind of day does to a stock's volume, for people to read."""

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
    """The logs of the factors that one kind of day puts on a stock's median volumes.

    Attributes:
        kind: Its name.
        days: How many such days the stock had.
        level: On the typical bin.
        bins: On each bin of an ordinary session, the level's factor included.
        auctions: On each auction that the past days had, by its side.
    """

    kind: str
    days: int
    level: Estimate
    bins: Estimate
    auctions: dict[str, Estimate]


def effects_of(learnt: Learnt, column: int) -> list[Effect]:
    """The kinds that some past day had. Half days are always there, since they have a prior."""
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
    """The change in volume, and the ends of its 90% interval, where 0.1 is 10% more."""
    reach = _NINETY * np.sqrt(effect.variance)
    return np.expm1(effect.mean), np.expm1(effect.mean - reach), np.expm1(effect.mean + reach)


def effect_rows(effects: list[Effect]) -> list[Row]:
    """A header, and each kind's changes with their 90% intervals."""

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
