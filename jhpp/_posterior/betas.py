"""Beta distribution functions and densities, for many dishes at many times."""

import numpy as np
from jaxtyping import Float
from scipy import special

from jhpp._sampler.trades import EDGE

_PANEL = 0.125
"""The widest panel of the quadrature, on the logit scale."""
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)
_SMOOTH = 140.0
"""Up to this αβ / (α + β), a panel is at most 1.5 standard deviations wide: an error of 1e-10."""
_NODES_PER_BETAINC = 100
_NUMBERS_AT_ONCE = 2**19


def beta_densities(
    alpha: Float[np.ndarray, " dishes"],
    beta: Float[np.ndarray, " dishes"],
    x: Float[np.ndarray, " x"],
) -> Float[np.ndarray, "dishes x"]:
    x = np.clip(x, EDGE, 1 - EDGE)
    return _exp_of_products(
        alpha - 1, beta - 1, -special.betaln(alpha, beta), np.log(x), np.log1p(-x)
    )


def beta_distributions(
    alpha: Float[np.ndarray, " dishes"],
    beta: Float[np.ndarray, " dishes"],
    x: Float[np.ndarray, " x"],
) -> Float[np.ndarray, "dishes x"]:
    """The incomplete beta function. On a dense grid, integrating the density is far faster."""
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
    """The mass between each point and the next, by Gauss-Legendre panels in logit t."""
    firsts = panels.cumsum() - panels
    widths = np.repeat(np.diff(logits) / panels, panels)
    starts = np.repeat(logits[:-1], panels) + widths * (
        np.arange(len(widths)) - firsts.repeat(panels)
    )
    nodes = (starts[:, None] + widths[:, None] * (_NODES + 1) / 2).ravel()
    logs = special.log_expit(nodes), special.log_expit(-nodes)
    offset, batch = -special.betaln(alpha, beta), max(_NUMBERS_AT_ONCE // len(nodes), 1)
    masses = []
    for part in (slice(first, first + batch) for first in range(0, len(alpha), batch)):
        heights = _exp_of_products(alpha[part], beta[part], offset[part], *logs)
        areas = (heights.reshape(-1, len(_NODES)) @ _NODE_WEIGHTS).reshape(-1, len(widths))
        masses.append(np.add.reduceat(areas * widths / 2, firsts, axis=1))
    return np.concatenate(masses)


def _exp_of_products(
    early: np.ndarray, late: np.ndarray, offset: np.ndarray, log_t: np.ndarray, log_1mt: np.ndarray
) -> Float[np.ndarray, "dishes x"]:
    logs = np.column_stack([early, late, offset]) @ np.stack([log_t, log_1mt, np.ones_like(log_t)])
    return np.exp(np.maximum(logs, -700, out=logs), out=logs)
