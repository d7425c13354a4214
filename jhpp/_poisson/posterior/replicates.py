"""The fitted days drawn again from the posterior, with their own numbers of trades.

Only counts by dish and cell are drawn, so the cost does not grow with the trades.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jhpp._poisson.posterior.beta_functions import beta_distributions
from jhpp._poisson.posterior.mixture import Mixture


def replicate(
    rng: np.random.Generator,
    mixture: Mixture,
    counts: Int[np.ndarray, " days"],
    edges: Float[np.ndarray, " edges"],
    size_classes: Float[np.ndarray, " classes"],
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For trades and volume by time, and trades by size: their expectation and one replicate."""
    expected, by_dish = counts[:, None] * mixture.weights, rng.multinomial(counts, mixture.weights)
    theta = mixture.theta
    in_cell = _normalised(np.diff(beta_distributions(theta.alpha, theta.beta, edges)))
    trades = rng.multinomial(by_dish, in_cell)
    found = {"trades": (expected @ in_cell, trades.sum(1))}
    if theta.has_sizes:
        r, tau = theta.r[:, None], theta.tau[:, None]
        extra = rng.poisson(rng.gamma(trades * r, tau).sum(1).clip(max=2**60))
        found["volume"] = (expected * theta.mean_size) @ in_cell, trades.sum(1) + extra
        at_least = special.betainc(size_classes[1:] - 1, r, tau / (1 + tau))
        in_class = _normalised(-np.diff(at_least, prepend=1, append=0))
        found["sizes"] = expected @ in_class, rng.multinomial(by_dish, in_class).sum(1)
    return found


def _normalised(masses: Float[np.ndarray, "dishes cells"]) -> Float[np.ndarray, "dishes cells"]:
    masses = np.nan_to_num(masses).clip(min=1e-300)
    return masses / masses.sum(1, keepdims=True)
