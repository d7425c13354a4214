"""How well a fit describes its own days, and later ones."""

from dataclasses import replace

import numpy as np
from scipy import special, stats

import jhpp
from jhpp._posterior.curves import KINDS, curves
from jhpp._posterior.result import Draws, Result

DRAWS_A_CHAIN = 50


def thinned(fit: jhpp.Fit) -> Result:
    result = fit._result
    step = max(result.draws.n_dishes.shape[1] // DRAWS_A_CHAIN, 1)
    draws = Draws(*(field[:, ::step] for field in result.draws))
    return replace(result, draws=draws)


def curve_errors(fit: jhpp.Fit, bins: int | None = None) -> np.ndarray:
    """Each day's largest gap between its fitted and observed trade curves.

    It is taken at the ends of equal bins, or without them on both sides of every trade.
    """
    result, ends = thinned(fit), np.logspace(-8, -2, 60, endpoint=False)
    grid = np.concatenate([[0], ends, np.linspace(0.01, 0.99, 400), 1 - ends[::-1], [1]])
    days = range(result.tree.first_day, sum(result.tree.widths))
    means = curves(result, grid, list(days))[KINDS.index("trades")].mean((0, 1))
    errors = []
    for times, mean in zip(fit.events.times, means, strict=True):
        x = times if bins is None else np.linspace(0, 1, bins + 1)
        done = np.array([np.searchsorted(times, x, side) for side in ("left", "right")])
        errors.append(np.abs(np.interp(x, grid, mean) - done / max(len(times), 1)).max(initial=0))
    return np.array(errors)


def held_out_score(fit: jhpp.Fit, times: np.ndarray, sizes: np.ndarray, node: int = 0) -> float:
    """The mean log density of later trades, under the posterior mean of a node's measure."""
    draws, rng, unseen = thinned(fit).draws, np.random.default_rng(0), 20
    shapes = [getattr(fit.prior, name)[0] for name in ("alpha", "beta", "r", "tau")]
    t, (values, index) = times.clip(1e-12, 1 - 1e-12), np.unique(sizes - 1, return_inverse=True)
    density = np.zeros(len(t))
    for draw in np.ndindex(draws.n_dishes.shape):
        known = draws.n_dishes[draw]
        from_base = rng.gamma(shapes, 1 / draws.rates[draw], (unseen, 4)).T
        a, b, r, tau = np.hstack([draws.dishes[draw][:, :known], from_base]).clip(1e-300)
        weights = np.append(
            draws.weights[draw][node, :known], [draws.rests[draw][node] / unseen] * unseen
        )
        logs = np.outer(np.log(t), a - 1) + np.outer(np.log1p(-t), b - 1) - special.betaln(a, b)
        logs += stats.nbinom.logpmf(values[:, None], r, 1 / (1 + tau.clip(1e-15)))[index]
        density += (np.exp(logs) * weights).sum(1) / draws.n_dishes.size
    return np.log(density).mean()
