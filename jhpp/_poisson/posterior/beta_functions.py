"""This module computes beta distribution functions and densities for many dishes at many times."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from scipy import special

from jhpp._poisson.model.densities import TIME_EPS

_PANEL = 0.125
"""No panel of the quadrature is wider than this, on the logit scale."""
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)
_SMOOTH = 140.0
"""Quadrature is used only for a dish whose αβ / (α + β) is under this. A panel is then at most 1.5
standard deviations wide, which gives an error of 1e-10."""
_NODES_PER_BETAINC = 100
_NUMBERS_AT_ONCE = 2**15
"""This many numbers fit in the CPU's cache, and are few enough for BLAS to use a single thread,
which never has to wait for others."""


def beta_densities(
    alpha: Float[np.ndarray, " dishes"],
    beta: Float[np.ndarray, " dishes"],
    x: Float[np.ndarray, " x"],
) -> Float[np.ndarray, "dishes x"]:
    """Return each dish's beta density at each time."""
    x = np.clip(x, TIME_EPS, 1 - TIME_EPS)
    logs = np.log(x), np.log1p(-x)
    return np.concatenate(list(_heights(alpha, beta, *logs, -logs[0] - logs[1])))


def beta_distributions(
    alpha: Float[np.ndarray, " dishes"],
    beta: Float[np.ndarray, " dishes"],
    x: Float[np.ndarray, " x"],
) -> Float[np.ndarray, "dishes x"]:
    """Return each dish's regularised incomplete beta function at each time.

    On a dense grid of times the density is integrated numerically, which is far faster than SciPy.
    """
    inside, index = np.unique(x[(x > 0) & (x < 1)], return_inverse=True)
    logits = special.logit(inside)
    panels = np.ceil(np.diff(logits) / _PANEL).clip(min=1).astype(int)
    smooth = alpha * beta < _SMOOTH * (alpha + beta)
    smooth &= 0 < len(_NODES) * panels.sum() < _NODES_PER_BETAINC * len(panels)
    values = np.empty((len(alpha), len(inside)))
    values[~smooth] = special.betainc(alpha[~smooth, None], beta[~smooth, None], inside)
    if smooth.any():
        a, b = alpha[smooth], beta[smooth]
        steps = np.column_stack([special.betainc(a, b, inside[0]), _masses(a, b, logits, panels)])
        values[smooth] = np.minimum(steps.cumsum(1), 1)
    result = np.tile((x >= 1).astype(float), (len(alpha), 1))
    result[:, (x > 0) & (x < 1)] = values[:, index]
    return result


def _masses(
    alpha: Float[np.ndarray, " dishes"],
    beta: Float[np.ndarray, " dishes"],
    logits: Float[np.ndarray, " x"],
    panels: np.ndarray,
) -> Float[np.ndarray, "dishes x-1"]:
    """Return the probability between consecutive points, by Gauss-Legendre panels in logit t."""
    firsts = panels.cumsum() - panels
    widths = np.repeat(np.diff(logits) / panels, panels)
    starts = np.repeat(logits[:-1], panels) + widths * (
        np.arange(len(widths)) - firsts.repeat(panels)
    )
    nodes = (starts + widths * (_NODES[:, None] + 1) / 2).ravel()
    log_weights = np.log(np.maximum(widths, 1e-300) * _NODE_WEIGHTS[:, None] / 2).ravel()
    batches = _heights(
        alpha, beta, special.log_expit(nodes), special.log_expit(-nodes), log_weights
    )
    areas = (batch.reshape(-1, len(_NODES), len(widths)).sum(1) for batch in batches)
    return np.concatenate([np.add.reduceat(batch, firsts, axis=1) for batch in areas])


def _heights(
    alpha: Float[np.ndarray, " dishes"],
    beta: Float[np.ndarray, " dishes"],
    log_t: Float[np.ndarray, " x"],
    log_1mt: Float[np.ndarray, " x"],
    log_scale: Float[np.ndarray, " x"],
) -> Iterator[Float[np.ndarray, "_batch x"]]:
    """Yield exp(log_scale) · t^α (1 − t)^β / B(α, β), for a batch of dishes at a time."""
    coefficients = np.column_stack([alpha, beta, -special.betaln(alpha, beta), np.ones(len(alpha))])
    features = np.stack([log_t, log_1mt, np.ones(len(log_t)), log_scale])
    batch = max(_NUMBERS_AT_ONCE // max(len(log_t), 1), 1)
    for first in range(0, max(len(alpha), 1), batch):
        logs = coefficients[first : first + batch] @ features
        yield np.exp(np.maximum(logs, -700, out=logs), out=logs)
