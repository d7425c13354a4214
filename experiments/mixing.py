"""How well the chains of a fit mix."""

import numpy as np

from jhpp._posterior.diagnostics import ConvergenceStats, rhat_and_ess


def worst(draws: np.ndarray) -> ConvergenceStats:
    """Return the highest R-hat and the lowest ESS of (chain, draw, quantity) draws."""
    rhat, ess = np.transpose([rhat_and_ess(x) for x in np.moveaxis(np.atleast_3d(draws), -1, 0)])
    return ConvergenceStats(rhat.max(), ess.min())


def cell(draws: np.ndarray) -> str:
    return "{:.3f}, {:,.0f}".format(*worst(draws))


def largest_gap(one: np.ndarray, other: np.ndarray) -> float:
    """Return the largest gap between two runs' means, in Monte Carlo standard errors."""
    variances = sum(
        x.var((0, 1)) / [rhat_and_ess(column)[1] for column in np.moveaxis(x, -1, 0)]
        for x in (one, other)
    )
    return (np.abs(one.mean((0, 1)) - other.mean((0, 1))) / np.sqrt(variances)).max()
