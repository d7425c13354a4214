"""This module averages a function of a dish's α and β over the base measure H.

The average stands in for the rest of the stick, which is the weight on dishes that serve no trade.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy import special

Basis = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_TAIL = 1e-10
_MAX_NODES = 320


def average_over_base(
    basis: Basis,
    shapes: Float[np.ndarray, "2"],
    rates: Float[np.ndarray, "draws 2"],
    x: Float[np.ndarray, " x"],
) -> Float[np.ndarray, "draws x"]:
    """Return the expectation of basis(α, β, x) under H with each draw's rates.

    All draws share one grid of (α, β), and differ only in their quadrature weights.
    """
    rates, index = np.unique(rates, axis=0, return_inverse=True)
    (alpha, alpha_weights), (beta, beta_weights) = (_grid(shapes[j], rates[:, j]) for j in range(2))
    average = np.zeros((len(rates), len(x)))
    for value, weight in zip(alpha, alpha_weights.T, strict=True):
        average += weight[:, None] * (beta_weights @ basis(np.full(len(beta), value), beta, x))
    return average[index.ravel()]


def _grid(
    shape: float, rates: Float[np.ndarray, " draws"]
) -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, "draws nodes"]]:
    """Return the trapezoid rule's nodes for gamma(shape, rate), and its weights for each rate.

    The nodes are evenly spaced in s, where log value = s − exp(bend − s). That is the log scale,
    with the long tail toward 0 compressed.
    """
    top = np.log(special.gammainccinv(shape + 1, _TAIL) / rates.min())
    log_low = (np.log(_TAIL) + special.gammaln(shape + 1)) / shape
    if shape >= 1:
        log_low = np.log(special.gammaincinv(shape, _TAIL))
    log_low -= np.log(rates.max())
    bend = min(-4.0, np.log(0.1 * max(shape, 1) / rates.max()) - 1)
    bottom = log_low if log_low > bend else bend - np.log1p(bend - log_low)
    step = min(0.2, max(shape, 0.04), 0.6 / np.sqrt(shape), 1.2 / np.sqrt(shape / np.median(rates)))
    top += np.exp(bend - top)
    s = np.linspace(bottom, top, min(int((top - bottom) / step) + 3, _MAX_NODES))
    logs = s - np.exp(bend - s)
    log_weights = shape * logs - rates[:, None] * np.exp(logs) + np.log1p(np.exp(bend - s))
    return np.exp(np.maximum(logs, -690)), special.softmax(log_weights, axis=1)
