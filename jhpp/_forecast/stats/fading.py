"""This module takes exponentially weighted means, at the half-life that has forecast best."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jhpp._forecast.stats.pooling import Estimate, Noise, pool, smooth_part
from jhpp._forecast.tuning import TUNED, Scales

HALF_LIVES = np.array(TUNED.half_lives)
_LOG_PRIOR = -(np.log(HALF_LIVES / TUNED.usual_half_life) ** 2) / 2


class Faded(NamedTuple):
    """This holds the values that are expected on the next ordinary day.

    Attributes:
        lasting: The exponentially weighted mean, shrunk toward the stock's sectors and the market.
        recent: What the last week or so adds to that mean.
        half_life: Each stock's half-life, in days.
    """

    lasting: Estimate
    recent: Float[np.ndarray, "stocks coordinates"]
    half_life: Float[np.ndarray, " stocks"]


def fade(
    values: Float[np.ndarray, "days stocks coordinates"],
    weight: Float[np.ndarray, "days stocks"],
    noise: Noise,
    branches: Int[np.ndarray, "levels stocks"],
    scales: Scales,
) -> Faded:
    """Estimate the next ordinary day's values from past ones, less the effects of their kinds."""
    precision = 1 / (noise.own + noise.shared)
    errors = np.zeros((len(HALF_LIVES), values.shape[1]))
    for day, known, means in _running_means(values, weight, HALF_LIVES[:, None]):
        errors += known * ((values[day] - means) ** 2 * precision).sum(-1)
    others = (errors.sum(1, keepdims=True) - errors) * min(
        1, TUNED.other_stocks / max(len(errors.T) - 1, 1)
    )
    chances = special.softmax(_LOG_PRIOR[:, None] - TUNED.temper * (errors + others) / 2, 0)
    half_life = np.exp(np.log(HALF_LIVES) @ chances)

    own = faded(weight, half_life)
    total, by_date = own.sum(0).clip(1e-12), own.sum(1)
    mean = np.einsum("ds,dsc->sc", own, values) / total[:, None]
    days = own.sum(0) ** 2 / (own**2).sum(0).clip(1e-24)
    dates = max(by_date.sum() ** 2 / max(by_date @ by_date, 1e-24), 1)
    lasting = pool(mean, days, dates, noise, branches, scales._replace(scatter=0))

    # A ridge regression weights the recent departures of the market and of each stock.
    spread = TUNED.recent_spread * np.clip(
        (TUNED.unsettled_half_life / np.median(half_life)) ** 2, 1, 3
    )
    gram, moment = np.eye(2) / spread**2, np.full(2, TUNED.recent / spread**2)
    lives = np.stack([half_life, np.full_like(half_life, HALF_LIVES[0])])
    for day, known, (long, short) in _running_means(values, weight, lives):
        gaps = _departures(short - long)
        weighted = TUNED.temper * gaps * known[:, None] * precision
        gram += np.einsum("isc,jsc->ij", weighted, gaps)
        moment += np.einsum("isc,sc->i", weighted, values[day] - long)
    lately = faded(weight, lives[1])
    short = np.einsum("ds,dsc->sc", lately, values) / lately.sum(0).clip(1e-12)[:, None]
    slopes = np.linalg.solve(gram, moment).clip(0, 1)
    return Faded(lasting, np.tensordot(slopes, _departures(short - mean), 1), half_life)


def faded(
    weight: Float[np.ndarray, "days stocks"], half_life: Float[np.ndarray, " stocks"]
) -> Float[np.ndarray, "days stocks"]:
    """Return the days' weights, halved for every `half_life` later days that the stock has."""
    return weight * 0.5 ** (((weight > 0)[::-1].cumsum(0)[::-1] - 1) / half_life)


def _departures(
    gap: Float[np.ndarray, "stocks coordinates"],
) -> Float[np.ndarray, "2 stocks coordinates"]:
    """Smooth a difference of means, and split it into the market's part and each stock's own."""
    smooth = smooth_part(gap)
    return np.stack(np.broadcast_arrays(smooth.mean(0), smooth - smooth.mean(0)))


def _running_means(
    values: Float[np.ndarray, "days stocks coordinates"],
    weight: Float[np.ndarray, "days stocks"],
    half_lives: Float[np.ndarray, "rates #stocks"],
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield each day's index, its weight, and the earlier days' weighted mean at each half-life.

    The weight is 0 for a stock that has no earlier days.
    """
    total = np.zeros((len(half_lives), values.shape[1]))
    means = np.zeros((*total.shape, values.shape[2]))
    for day, own in enumerate(weight):
        yield day, own * (total[0] > 0), means
        total = total * 0.5 ** ((own > 0) / half_lives) + own
        means = means + (own / total.clip(1e-12))[..., None] * (values[day] - means)
