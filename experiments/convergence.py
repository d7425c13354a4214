"""Whether a fit of every trade converges, and whether its intervals cover the truth."""

import time
import warnings

import numpy as np
from measure import Run, cell, largest_gap, shares
from scipy import special

import jhpp
from jhpp._poisson.model.presets import PRESETS, simulate_month
from jhpp._posterior.export import TIMES


def default_fit(events: jhpp.Events, seed: int) -> Run:
    began, cold = time.perf_counter(), time.process_time()
    jhpp.fit(events, jhpp.Prior(), coarsen=1, warmup=0, draws=1, seed=seed, progress=False)
    warm = time.process_time()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "NOT CONVERGED")
        fit = jhpp.fit(events, jhpp.Prior(), coarsen=1, seed=seed)
    return Run(fit, time.perf_counter() - began, time.process_time() - warm, warm - cold)


def rows(runs: list[Run], source: str) -> list[dict[str, str]]:
    """A row for each seed. Each pair of figures is the worst R-hat and the worst ESS."""
    found = []
    for run in runs:
        result, ten = run.fit._result, shares(run.fit)
        draws, settings = result.posterior.draws, result.run.settings
        at_cap = " (cap)" * (not run.fit.converged)
        gap = "" if run is runs[0] else f"{largest_gap(ten, shares(runs[0].fit)):.1f}"
        found.append(
            {
                "Seed": str(settings.seed),
                "Epochs": f"{4 * settings.warmup:,}{at_cap}",
                "Minutes": f"{run.seconds / 60:.1f}",
                "Curves": cell(ten),
                "Gap to the first seed": gap,
                "Dishes": f"{draws.n_dishes.mean():.0f}: {cell(draws.n_dishes)}",
                "Concentrations": cell(draws.concentrations),
                "Covered": coverage(run.fit, source) if source in PRESETS else "",
            }
        )
    return found


def coverage(fit: jhpp.Fit, preset: str) -> str:
    """The true curves' points that lie in their 90% intervals: a new day's, and the days'."""
    month = simulate_month(np.random.default_rng(0), PRESETS[preset])
    if not np.allclose(np.sort(month.days.times[0]), fit.events.times[0]):
        raise RuntimeError("This truth is not that of the fitted month.")
    truth = month.weights @ special.betainc(*month.dishes.T[:2, :, None], TIMES)
    curves = [fit.curve(TIMES, day=day, of="trades") for day in [None, *range(len(fit.events))]]
    low, high = np.quantile(curves, [0.05, 0.95], (1, 2))
    inside = (low <= truth) & (truth <= high)
    return f"{inside[0].sum()} of {inside[0].size}; {inside[1:].sum()} of {inside[1:].size}"
