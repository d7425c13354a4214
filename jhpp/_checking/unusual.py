"""This module finds days that stray further from their stock's curve than all their replicates."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jhpp._checking.coverage import REPLICATES, Predicted
from jhpp._data.events import Events, is_traded, observations

CHANCE = 2 / (REPLICATES + 1)
"""This bounds the probability that a day from the model itself is called unusual, for each kind of
amount."""

_SCREEN = np.linspace(0, 1, 27)
_SUSPECTS = 16


class UnusualDay(NamedTuple):
    """This records an unusual day, and where its curve is furthest from the expected one.

    Attributes:
        of: The kind of amount that strays most.
        ratio: The day's distance from the expected curve, divided by that of its furthest
            replicate.
        time, ahead: Where the gap is widest, and the share by which the day is ahead there.
    """

    day: int
    of: str
    ratio: float
    time: float
    ahead: float


def unusual_days(predicted: Mapping[int, Mapping[str, Predicted]]) -> list[UnusualDay]:
    """Return the unusual days, with the most unusual first."""
    found = [
        max((_judged(day, of, own) for of, own in kinds.items()), key=lambda x: x.ratio)
        for day, kinds in predicted.items()
    ]
    return sorted((day for day in found if day.ratio > 1), key=lambda day: -day.ratio)


def suspects(events: Events) -> list[int]:
    """Return the days that are least like their stock's others, judged without any replicates."""
    observed, days = observations(events), np.flatnonzero(is_traded(events)).tolist()
    stocks = pd.factorize(pd.Series(events.groups))[0][days]
    noise = 0 if observed.is_binned else 1 / np.array([len(events.times[day]) for day in days])
    scores = []
    for of in observed.kinds:
        amounts = np.array([observed.amounts(day, of, _SCREEN) for day in days]).clip(min=0)
        shares = amounts / amounts.sum(1, keepdims=True)
        usual = pd.DataFrame(shares).groupby(stocks).transform("mean").to_numpy()
        for squares, by_chance in zip(_distances(shares, usual) ** 2, (0.75, 6), strict=True):
            typical = pd.Series(squares).groupby(stocks).transform("median").to_numpy()
            scores.append(squares / (typical + by_chance * noise + 1e-12))
    return [days[at] for at in np.argsort(-np.max(scores, 0))[:_SUSPECTS]]


def _distances(
    shares: Float[np.ndarray, "rows cells"], usual: Float[np.ndarray, "#rows cells"]
) -> Float[np.ndarray, "2 rows"]:
    """Return the widest gap between the cumulative curves, and the cells' Hellinger distance."""
    gap = np.abs((shares - usual).cumsum(1)).max(1)
    return np.stack([gap, np.linalg.norm(np.sqrt(shares) - np.sqrt(usual), axis=1)])


def _judged(day: int, of: str, predicted: Predicted) -> UnusualDay:
    shares = predicted.shares().clip(min=0)
    usual = shares.mean(0, keepdims=True)
    distances, gaps = _distances(shares, usual), (shares - usual)[0].cumsum()
    ratio, widest = distances[:, 0] / (distances[:, 1:].max(1) + 1e-9), np.abs(gaps).argmax()
    return UnusualDay(day, of, float(ratio.max()), predicted.edges[widest + 1], gaps[widest])
