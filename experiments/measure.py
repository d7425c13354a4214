"""The measure of mixing: the trade curves at five times, for a new day and for the first day."""

from typing import NamedTuple

import numpy as np

import jhpp
from jhpp._posterior.diagnostics import ConvergenceStats, rhat_and_ess
from jhpp._posterior.export import TIMES


class Run(NamedTuple):
    """A default fit. Its seconds include the start, warm-up and the checks.

    `compiling` is the processor seconds of the first compilation. They are in `seconds`, and not
    in `cpu_seconds`.
    """

    fit: jhpp.Fit
    seconds: float
    cpu_seconds: float
    compiling: float


def shares(fit: jhpp.Fit, of: str = "trades") -> np.ndarray:
    """The ten quantities, as (chain, draw, quantity)."""
    return np.concatenate([fit.curve(TIMES, day=day, of=of) for day in (None, 0)], -1)


def worst(draws: np.ndarray) -> ConvergenceStats:
    rhat, ess = np.transpose([rhat_and_ess(x) for x in np.moveaxis(np.atleast_3d(draws), -1, 0)])
    return ConvergenceStats(rhat.max(), ess.min())


def cell(draws: np.ndarray) -> str:
    return "{:.3f}, {:,.0f}".format(*worst(draws))


def largest_gap(one: np.ndarray, other: np.ndarray) -> float:
    """The largest difference between two runs' means, in Monte Carlo standard errors."""
    variances = sum(
        x.var((0, 1)) / [rhat_and_ess(column)[1] for column in np.moveaxis(x, -1, 0)]
        for x in (one, other)
    )
    return (np.abs(one.mean((0, 1)) - other.mean((0, 1))) / np.sqrt(variances)).max()
