"""Compare priors: fit all but a stock's last quarter of days, score those, and watch the curves."""

import argparse

import numpy as np
from bare import result_of_batch, run_chains, start_chains
from common import DATA_HELP, load, setup_of
from scores import curve_errors

import jhpp
from jhpp._inference.run_state import Settings
from jhpp._poisson.kernels.state import Precision
from jhpp._poisson.setup.capacity import Capacity
from jhpp._posterior.export import TIMES

NARROW = {"alpha": (0.5, 0.01), "beta": (0.5, 0.01)}
CANDIDATES = {
    "α, β (0.5, 0.01)": NARROW,
    **{f"α, β {g}": {"alpha": g, "beta": g} for g in [(1, 0.05), (1, 0.2), (1, 1)]},
    "The first, with r (1, 0.2)": NARROW | {"r": (1, 0.2)},
    "The first, with γ_day (2, 0.02)": NARROW | {"gamma_day": (2, 0.02)},
}
"""A curve's shift is its largest distance from the first candidate's."""
SLOTS = 384


def short_fit(events: jhpp.Events, prior: jhpp.Prior) -> jhpp.Fit:
    """Two short chains. Every prior gets the same plan and slots, to compile once."""
    plan = setup_of(events, jhpp.Prior(**NARROW)).plan
    warmup = plan.min_warmup if plan.resolution is None else 60
    settings = Settings(2, warmup, warmup // 25, 0, "accelerated", "slice", True)
    chains = start_chains(events, prior, settings, Capacity(SLOTS, 0), plan=plan)
    for chain in chains:
        chain.state = chain.state._replace(precision=Precision.DOUBLE)
    return jhpp.Fit(result_of_batch(events, prior, settings, run_chains(chains, 2 * warmup, False)))


def compare(source: str) -> None:
    name, events = load(source)
    held_out = max(len(events) // 4, 1)
    earlier = jhpp.Events.from_arrays(events.times[:-held_out], events.sizes[:-held_out])
    later = jhpp.Events.from_arrays(events.times[-held_out:], events.sizes[-held_out:])
    usual = None
    for label, changes in CANDIDATES.items():
        fit = short_fit(earlier, jhpp.Prior(**changes))
        curves = [fit.curve(TIMES, day=day, of="trades") for day in (None, 0)]
        usual = usual or curves
        new, first = np.abs(np.subtract(curves, usual).mean((1, 2))).max(1)
        dishes = fit._result.posterior.draws.n_dishes.mean()
        print(
            f"| {name} | {label} | {fit.score(later):.3f} | {new:.3f} | {first:.4f} "
            f"| {np.median(curve_errors(fit)):.4f} | {dishes:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="+", help=DATA_HELP)
    sources = parser.parse_args().data
    print("| Stock | Prior | Score | New day's shift | First day's | Curve error | Dishes |")
    print("|---" * 7 + "|")
    for source in sources:
        compare(source)
