"""The mean of a history that fades, at the rate that has forecast the past days best."""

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
    """What the next ordinary day is expected to be.

    Attributes:
        lasting: The faded mean, shrunk up the tree.
        recent: What the last week or so adds to it.
        half_life: Each stock's, in days.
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
    """From days that have had their kinds' effects taken out."""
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

    # A stock's recent days and the market's each have a weight, by a ridge regression.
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
    """The days' weights, halved for each `half_life` of the stock's later days."""
    return weight * 0.5 ** (((weight > 0)[::-1].cumsum(0)[::-1] - 1) / half_life)


def _departures(
    gap: Float[np.ndarray, "stocks coordinates"],
) -> Float[np.ndarray, "2 stocks coordinates"]:
    """The smooth part of a gap: the market's, and what each stock adds to it."""
    smooth = smooth_part(gap)
    return np.stack(np.broadcast_arrays(smooth.mean(0), smooth - smooth.mean(0)))


def _running_means(
    values: Float[np.ndarray, "days stocks coordinates"],
    weight: Float[np.ndarray, "days stocks"],
    half_lives: Float[np.ndarray, "rates #stocks"],
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each day, its weight if it has earlier days, and their faded means at each rate."""
    total = np.zeros((len(half_lives), values.shape[1]))
    means = np.zeros((*total.shape, values.shape[2]))
    for day, own in enumerate(weight):
        yield day, own * (total[0] > 0), means
        total = total * 0.5 ** ((own > 0) / half_lives) + own
        means = means + (own / total.clip(1e-12))[..., None] * (values[day] - means)
