"""How well a fit describes its own days."""

import numpy as np

import jhpp
from jhpp._posterior.posterior import KINDS


def curve_errors(fit: jhpp.Fit, bins: int | None = None) -> np.ndarray:
    """Each day's largest gap between its fitted and observed trade curves.

    It is taken at the ends of equal bins, or without them on both sides of every trade.
    """
    posterior = fit._result.posterior.for_days.thinned(200)
    ends = np.logspace(-8, -2, 60, endpoint=False)
    grid = np.concatenate([[0], ends, np.linspace(0.01, 0.99, 400), 1 - ends[::-1], [1]])
    days = range(posterior.tree.first_day, sum(posterior.tree.widths))
    means = posterior.curves(grid, list(days))[KINDS.index("trades")].mean((0, 1))
    errors = []
    for times, mean in zip(fit.events.times, means, strict=True):
        x = times if bins is None else np.linspace(0, 1, bins + 1)
        done = np.array([np.searchsorted(times, x, side) for side in ("left", "right")])
        errors.append(np.abs(np.interp(x, grid, mean) - done / max(len(times), 1)).max(initial=0))
    return np.array(errors)
