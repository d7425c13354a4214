"""A day's level is its log volume. This module estimates how each kind of day changes the level."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jhpp._forecast.past import kinds
from jhpp._forecast.past.history import History
from jhpp._forecast.past.kinds import Kinds
from jhpp._forecast.stats.pooling import Estimate
from jhpp._forecast.stats.regression import regress
from jhpp._forecast.tuning import TUNED, Scales

_SCALES = dict.fromkeys(kinds.WEEKDAYS, TUNED.level_weekday) | {kinds.WEEKEND: TUNED.weekend}


def level_effects(
    levels: Float[np.ndarray, "days stocks"], days: Kinds, history: History
) -> Estimate:
    """Return each kind's effect on the log level, shaped (stocks, kinds). Unknown levels are NaN.

    Levels persist from day to day, so the part that the earlier days predict is first subtracted
    from both sides of the regression.
    """
    known, half_day = np.isfinite(levels), days.names.index(kinds.HALF_DAY)
    levels = levels - TUNED.half_day_effect * days.holds[..., half_day]
    news = _news(np.dstack([levels, days.holds]), known)
    scales = scales_of(days.names, _SCALES, TUNED.level_special)
    fitted = regress(
        news[..., :1],
        news[..., 1:],
        1.0 * known,
        history.stocks.branches,
        scales,
        TUNED.level_reach,
    )
    mean, variance = (part[..., 0] for part in fitted.effects)
    mean[:, half_day] += TUNED.half_day_effect
    variance[:, half_day] = np.maximum(variance[:, half_day], TUNED.half_day_spread**2)
    return Estimate(mean, variance)


def surprises(levels: Float[np.ndarray, "days stocks"]) -> Float[np.ndarray, "days+1 stocks"]:
    """Return how far the previous day was above its recent level, for each day and the next one."""
    known = np.isfinite(levels)
    gaps = np.where(known, levels - _lately(levels[..., None], known)[1:, :, 0], 0)
    return np.vstack([np.zeros(levels.shape[1]), gaps])


def scales_of(names: Sequence[str], usual: dict[str, Scales], otherwise: Scales) -> list[Scales]:
    return [usual.get(name, otherwise) for name in names]


def _news(
    values: Float[np.ndarray, "days stocks series"], known: np.ndarray
) -> Float[np.ndarray, "days stocks series"]:
    values = np.where(known[..., None], values, 0)
    values = (values - values.sum(0) / known.sum(0).clip(1)[:, None]) * known[..., None]
    yesterday = np.concatenate([0 * values[:1], values[:-1]])
    return (
        values
        - TUNED.level_yesterday * yesterday
        - TUNED.level_lately * _lately(values, known)[:-1]
    )


def _lately(
    values: Float[np.ndarray, "days stocks series"], known: np.ndarray
) -> Float[np.ndarray, "days+1 stocks series"]:
    """Return the exponentially weighted mean of the known days before each day and the next one."""
    means, total = np.zeros((len(values) + 1, *values.shape[1:])), np.zeros(values.shape[1])
    for day, is_known in enumerate(known):
        total = total * 0.5 ** (1 / TUNED.level_half_life) + is_known
        gap = np.where(is_known[:, None], values[day] - means[day], 0)
        means[day + 1] = means[day] + gap / total.clip(1)[:, None]
    return means
