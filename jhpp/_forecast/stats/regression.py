"""This module estimates the effects of kinds of day by a robust regression, pooled over stocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._forecast.stats.pooling import (
    Estimate,
    Noise,
    noise_of,
    pool,
    to_bins,
    to_coordinates,
    variance_in_bins,
)
from jhpp._forecast.tuning import TUNED, Scales

_SWEEPS = 2


class Regression(NamedTuple):
    """This is the result of `regress`.

    Attributes:
        effects: Each regressor's effect, for each stock and bin.
        adjusted: The values less the effects, winsorized.
        noise: The variance of the adjusted values' coordinates.
    """

    effects: Estimate
    adjusted: Float[np.ndarray, "days stocks bins"]
    noise: Noise


def regress(
    values: Float[np.ndarray, "days stocks bins"],
    regressors: Float[np.ndarray, "days stocks kinds"],
    weight: Float[np.ndarray, "days stocks"],
    branches: Int[np.ndarray, "levels stocks"],
    scales: Sequence[Scales],
    reach: float,
) -> Regression:
    """Fit the effects one after another, in a few sweeps, with an intercept for each stock.

    This is Huber's regression in two rounds. The second uses the first one's residuals, winsorized
    at `reach` mean absolute deviations. A regressor that never varies has no effect.
    """
    weight = weight * 0.5 ** (np.arange(len(weight))[::-1, None] / TUNED.effect_half_life)
    centred = regressors - _mean(regressors, weight)
    weighted = (centred * weight[..., None]).transpose(1, 2, 0)
    gram = weighted @ centred.swapaxes(0, 1)
    days = np.einsum("skk->ks", gram)
    days = days * (days > 1e-9)
    by_date = weighted.sum(0) / days.sum(1).clip(1e-12)[:, None]
    dates = 1 / (by_date**2).sum(1).clip(1e-12)
    mean, variance = np.zeros((2, values.shape[1], len(scales), values.shape[2]))
    adjusted = values
    for _ in range(2):
        noise = noise_of(to_coordinates(adjusted - _mean(adjusted, weight)), weight)
        moments = weighted @ to_coordinates(adjusted).swapaxes(0, 1) + gram @ mean
        for kind in np.tile(np.flatnonzero(days.any(1)), _SWEEPS):
            left = moments[:, kind] - (gram[:, kind, None] @ mean)[:, 0]
            raw = mean[:, kind] + left / days[kind].clip(1e-9)[:, None]
            found = pool(raw, days[kind], dates[kind], noise, branches, scales[kind])
            mean[:, kind], variance[:, kind] = found
        adjusted = _winsorized(values - explained(regressors, to_bins(mean)), weight, reach)
    noise = noise_of(to_coordinates(adjusted - _mean(adjusted, weight)), weight)
    return Regression(Estimate(to_bins(mean), variance_in_bins(variance)), adjusted, noise)


def explained(
    regressors: Float[np.ndarray, "days stocks kinds"],
    effects: Float[np.ndarray, "stocks kinds bins"],
) -> Float[np.ndarray, "days stocks bins"]:
    """Return the sum of the regressors' effects on each day."""
    return (regressors.swapaxes(0, 1) @ effects).swapaxes(0, 1)


def _mean(
    values: Float[np.ndarray, "days stocks bins"], weight: Float[np.ndarray, "days stocks"]
) -> Float[np.ndarray, "stocks bins"]:
    return np.einsum("ds,dsb->sb", weight, values) / weight.sum(0).clip(1e-12)[:, None]


def _winsorized(
    values: Float[np.ndarray, "days stocks bins"],
    weight: Float[np.ndarray, "days stocks"],
    reach: float,
) -> Float[np.ndarray, "days stocks bins"]:
    """Clip the values to within `reach` mean absolute deviations of their bin's robust mean.

    Clipping also narrows their spread, so they are stretched again to keep the mean's standard
    error right.
    """
    middle = _mean(values, weight)
    limit = reach * _mean(np.abs(values - middle), weight).mean(1, keepdims=True)
    for _ in range(3):
        drawn_in = values.clip(middle - limit, middle + limit)
        middle = _mean(drawn_in, weight)
    moved = _mean((drawn_in != values).astype(float), weight).mean(1, keepdims=True)
    return middle + (drawn_in - middle) / np.maximum(1 - moved, 0.25)
