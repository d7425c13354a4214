"""This module shrinks each stock's noisy mean toward its sectors' and the market's.

The data set the amount of shrinkage. A day's values are handled as *coordinates*: the first bin,
the last bin, and the cosine transform of the bins between. This is because the open and the close
behave unlike their neighbours, while the rest of the day is smooth.
"""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int
from scipy import special

from jhpp._forecast.tuning import TUNED, Scales

ENDS = 2
"""This many coordinates are single bins: the first and the last."""

_SCALES = np.geomspace(0.002, 2, 14)


class Noise(NamedTuple):
    """This is the variance of a day's coordinates, in a stock's own part and one that all share."""

    own: Float[np.ndarray, "stocks coordinates"]
    shared: Float[np.ndarray, " coordinates"]


class Estimate(NamedTuple):
    """An estimate is a posterior mean and variance."""

    mean: Float[np.ndarray, "*shape"]
    variance: Float[np.ndarray, "*shape"]


def to_coordinates(values: Float[np.ndarray, "*rows bins"]) -> Float[np.ndarray, "*rows bins"]:
    if values.shape[-1] <= ENDS:
        return values
    return np.concatenate(
        [values[..., [0, -1]], scipy.fft.dct(values[..., 1:-1], norm="ortho")], -1
    )


def to_bins(coordinates: Float[np.ndarray, "*rows bins"]) -> Float[np.ndarray, "*rows bins"]:
    if coordinates.shape[-1] <= ENDS:
        return coordinates
    between = scipy.fft.idct(coordinates[..., ENDS:], norm="ortho")
    return np.concatenate([coordinates[..., :1], between, coordinates[..., 1:ENDS]], -1)


def smooth_part(coordinates: Float[np.ndarray, "*rows bins"]) -> Float[np.ndarray, "*rows bins"]:
    """Damp the high frequencies of the coordinates, and leave the two end bins alone."""
    frequency = (np.arange(coordinates.shape[-1]) - ENDS).clip(0)
    return coordinates / (1 + (frequency / TUNED.smoothness[1]) ** 2)


def variance_in_bins(variance: Float[np.ndarray, "*rows bins"]) -> Float[np.ndarray, "*rows bins"]:
    """Return each bin's approximate variance, given the variances of independent coordinates."""
    if variance.shape[-1] <= ENDS:
        return variance
    between = np.broadcast_to(variance[..., ENDS:].mean(-1, keepdims=True), variance.shape)
    return np.concatenate([variance[..., :1], between[..., ENDS:], variance[..., 1:ENDS]], -1)


def noise_of(
    residual: Float[np.ndarray, "days stocks coordinates"], weight: Float[np.ndarray, "days stocks"]
) -> Noise:
    """Estimate the noise from centred residuals. A stock with few days is shrunk to the others."""
    total = weight.sum(0)
    free = np.maximum(total - (weight**2).sum(0) / total.clip(1e-9), 0)[:, None]
    if not free.any():
        return Noise(np.ones(residual.shape[1:]), np.zeros(residual.shape[-1]))
    squares = _smoothed(np.einsum("ds,dsc,dsc->sc", weight, residual, residual))
    typical = squares.sum(0) / free.sum() + 1e-9
    size = ((squares / typical).mean(1, keepdims=True) + 1) / (free + 1)
    variance = (squares + TUNED.noise_prior_days * size * typical) / (free + TUNED.noise_prior_days)
    roots = np.sqrt(weight)
    products = (np.einsum("ds,dsc->dc", roots, residual) ** 2).sum(0)
    pairs = (roots.sum(1) ** 2).sum() - weight.sum()
    shared = (_smoothed(products) - squares.sum(0)).clip(0) / max(pairs, 1)
    shared = np.minimum(shared, 0.8 * np.median(variance, 0))
    return Noise(np.maximum(variance - shared, 0.2 * variance), shared)


def pool(
    means: Float[np.ndarray, "stocks coordinates"],
    days: Float[np.ndarray, " stocks"],
    dates: float,
    noise: Noise,
    branches: Int[np.ndarray, "levels stocks"],
    scales: Scales,
) -> Estimate:
    """Return each stock's effect, as a sum of parts for the root, its sectors and itself.

    Args:
        means: Each stock's unshrunk estimate.
        days: Each estimate's effective number of days. A stock with none gets only its groups'
            parts.
        dates: The effective number of dates behind all the estimates together.
    """
    size = noise.own.mean(1)
    weight = days / (size + np.median(size))
    errors = (weight**2 / days.clip(1e-12))[:, None] * noise.own
    effect, variance, above = np.zeros((3, *means.shape))
    weight_above: np.ndarray = np.zeros(len(means))
    for depth, branch in enumerate([*branches, np.arange(len(means))]):
        _, first, group = np.unique(branch, return_index=True, return_inverse=True)
        total = np.bincount(group, weight)
        divisor = total.clip(1e-12)[:, None]
        mean, error = _sums(group, weight[:, None] * means) / divisor, _sums(group, errors)
        error /= divisor**2
        if depth == 0:
            error, count = error + noise.shared / dates, np.array([dates])
            part = _shrunk(mean, error, _scatter(scales, count), scales.shared)
        else:
            siblings = 1 - total / weight_above[first].clip(1e-12)
            known = (total > 0) & (siblings > 1e-9)
            count = np.bincount(group, weight * days)[known] / total[known]
            part = Estimate(*np.zeros((2, *mean.shape)))
            if known.any():
                gap, error = (mean - above[first])[known], (error * siblings[:, None])[known]
                found = _shrunk(gap, error, _scatter(scales, count), scales.own)
                part.mean[known], part.variance[known] = found
        effect, variance = effect + part.mean[group], variance + part.variance[group]
        above, weight_above = mean[group], total[group]
    return Estimate(effect, variance)


def _scatter(scales: Scales, days: Float[np.ndarray, " groups"]) -> Float[np.ndarray, " groups"]:
    """Return the scatter of a mean of this many days. One day may be a fluke, so it gets extra."""
    return scales.scatter * (1 + TUNED.fluke / days.clip(1) ** 2) / days


def _shrunk(
    means: Float[np.ndarray, "groups coordinates"],
    errors: Float[np.ndarray, "groups coordinates"],
    scatter: Float[np.ndarray, " groups"],
    expected: float,
) -> Estimate:
    """Return the posterior under zero-mean normal priors, averaged over a grid of variances."""
    found = Estimate(*np.zeros((2, *means.shape)))
    log_prior = -((np.log(_SCALES / expected) / TUNED.scale_spread) ** 2) / 2
    blocks = [
        (slice(x, x + 1), np.full((1, 1), TUNED.end_scale**2)) for x in range(means.shape[1])[:ENDS]
    ]
    if means.shape[1] > ENDS:
        spectra = 1 / (
            1 + (np.arange(means.shape[1] - ENDS) / np.array(TUNED.smoothness)[:, None]) ** 2
        )
        blocks.append((slice(ENDS, None), spectra / spectra.mean(1, keepdims=True)))
    for block, spectra in blocks:
        priors = (_SCALES[:, None, None] ** 2 * spectra).reshape(-1, 1, spectra.shape[1])
        totals = priors * (1 + scatter[:, None]) + errors[:, block]
        fits = -(np.log(totals) + means[:, block] ** 2 / totals).sum(-1) / 2
        before = np.repeat(log_prior, len(spectra))[:, None]
        by_others = special.softmax(before + fits.sum(1, keepdims=True) - fits, 0)
        chances = by_others + TUNED.unlike_the_others * special.softmax(before, 0)
        chances, kept = special.softmax(np.log(chances) + fits, 0), priors / totals
        found.mean[:, block] = np.einsum("pg,pgc->gc", chances, kept) * means[:, block]
        square = np.einsum(
            "pg,pgc->gc", chances, priors * (1 - kept) + (kept * means[:, block]) ** 2
        )
        found.variance[:, block] = (square - found.mean[:, block] ** 2).clip(0)
    return found


def _sums(
    group: Int[np.ndarray, " stocks"], values: Float[np.ndarray, "stocks coordinates"]
) -> Float[np.ndarray, "groups coordinates"]:
    sums = np.zeros((group.max() + 1, values.shape[1]))
    np.add.at(sums, group, values)
    return sums


def _smoothed(squares: Float[np.ndarray, "*rows bins"]) -> Float[np.ndarray, "*rows bins"]:
    """Average squares over neighbouring frequencies, which have about the same noise."""
    between = scipy.ndimage.uniform_filter1d(squares[..., ENDS:], TUNED.noise_neighbours, -1).clip(
        0
    )
    return np.concatenate([squares[..., :ENDS], between], -1)
