"""Effective draws for each second of processor time, beside the yardstick's and NumPyro's."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from measure import Run, shares, worst

import jhpp
from jhpp._posterior.export import TIMES

FIRST_DISHES = (8, 16, 32, 64)


def yardstick_chain(days: list, prior: dict, seconds: float, dishes: int) -> np.ndarray:
    """The ten quantities in each epoch. Only the epochs are timed, and not the first."""
    import yardstick

    chain, drawn, spent = yardstick.Chain(days, prior, seed=dishes, dishes=dishes), [], 0.0
    chain.step()
    while spent < seconds:
        began = time.process_time()
        chain.step()
        spent += time.process_time() - began
        drawn.append(chain.shares(TIMES)[[-1, 0]].ravel())
    return np.array(drawn)


def yardstick_shares(events: jhpp.Events, prior: jhpp.Prior, seconds: float) -> list[np.ndarray]:
    """Four chains that share the seconds: with a quarter as warm-up, and with a half."""
    days = [(t.clip(1e-12, 1 - 1e-12), q) for t, q in zip(events.times, events.sizes, strict=True)]
    run = partial(yardstick_chain, days, vars(prior), seconds / len(FIRST_DISHES))
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        chains = list(pool.map(run, FIRST_DISHES))
    epochs = min(map(len, chains))
    return [np.array([c[-int(kept * epochs) :] for c in chains]) for kept in (0.75, 0.5)]


def row(run: Run, seconds: float) -> dict[str, str]:
    """NUTS has these seconds. The yardstick has ours, up to five times these.

    No sampler is charged for its first compilation, but where a cell says so. The yardstick
    gets the better of its two warm-ups. A short run flatters it too, as four chains that disagree
    still count as about five effective draws.
    """
    import nuts

    ours = worst(shares(run.fit)).ess / run.cpu_seconds
    allowed = min(run.cpu_seconds, 5 * seconds)
    theirs = max(
        map(worst, yardstick_shares(run.fit.events, run.fit.prior, allowed)), key=lambda w: w.ess
    )
    draws, spent = nuts.sample(run.fit, seconds)
    if len(draws) < nuts.MIN_DRAWS:
        of_nuts = (
            f"over {ours * spent / len(draws):.0f} times ({len(draws)} draws in {spent:.0f} s)"
        )
    else:
        ess = worst(draws[None, len(draws) // 4 :]).ess
        of_nuts = f"{ours * spent / ess:.0f} times (ESS {ess:.0f} in {spent:.0f} s)"
    ratio = ours * allowed / theirs.ess
    charged = ratio * run.cpu_seconds / (run.cpu_seconds + run.compiling)
    return {
        "Processor seconds": f"{run.cpu_seconds:,.0f}",
        "Our ESS a second": f"{ours:.2f}",
        "The yardstick's R-hat, ESS": f"{theirs.rhat:.2f}, {theirs.ess:.0f} in {allowed:.0f} s",
        "Against the yardstick": f"{ratio:.1f} times ({charged:.1f} with our compiling)",
        "Against NUTS": of_nuts,
    }
