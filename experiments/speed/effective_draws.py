"""Compare our effective draws for each processor second with those of the Numba yardstick.

Both samplers take the batches and the prior of a default fit, so they have the same posterior. Both
run four chains and keep every epoch after their warm-up, and neither is charged for compiling. They
are judged on the trade curves of the root and of the first day, at five times.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

import jhpp
from experiments.data import HELP, read_set
from experiments.mixing import cell, worst
from experiments.speed import yardstick
from jhpp._api.fit import posterior_of
from jhpp._posterior.export import TIMES

FIRST_DISHES = (8, 16, 32, 64)
SECONDS = 120
"""The yardstick's four chains share this many processor seconds."""


def yardstick_chain(days: list, prior: dict, seconds: float, dishes: int) -> np.ndarray:
    """Return the curves in each epoch. The first epoch compiles, so it is not timed."""
    chain, drawn, spent = yardstick.Chain(days, prior, seed=dishes, dishes=dishes), [], 0.0
    chain.step()
    while spent < seconds:
        began = time.process_time()
        chain.step()
        spent += time.process_time() - began
        drawn.append(chain.shares(TIMES)[[-1, 0]].ravel())
    return np.array(drawn)


def yardstick_shares(events: jhpp.Events, prior: jhpp.Prior, seconds: float) -> list[np.ndarray]:
    """Return four chains' curves twice: with a quarter of the epochs as warm-up, and with half."""
    days = [(t.clip(1e-12, 1 - 1e-12), q) for t, q in zip(events.times, events.sizes, strict=True)]
    run = partial(yardstick_chain, days, vars(prior), seconds / len(FIRST_DISHES))
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        chains = list(pool.map(run, FIRST_DISHES))
    epochs = min(map(len, chains))
    return [np.array([c[-int(kept * epochs) :] for c in chains]) for kept in (0.75, 0.5)]


def row(events: jhpp.Events) -> str:
    """Return a row of the table. The yardstick gets the better of its two warm-ups."""
    jhpp.fit(events, warmup=0, draws=1, progress=False)
    began, fit = time.process_time(), jhpp.fit(events, warmup=400, draws=4000, progress=False)
    spent, posterior = time.process_time() - began, posterior_of(fit)
    plain = replace(posterior, coarsening=posterior.coarsening.without_fitted_days())
    ours = plain.curves(np.array(TIMES), [0, 1])[1].reshape(*posterior.shape, -1)
    runs = yardstick_shares(posterior.sampled_events, fit.prior, SECONDS)
    theirs = max(runs, key=lambda draws: worst(draws).ess)
    ratio = worst(ours).ess / spent / (worst(theirs).ess / SECONDS)
    gap = (np.abs(ours.mean((0, 1)) - theirs.mean((0, 1))) / ours.std((0, 1))).max()
    return f"{cell(ours)} | {spent:.1f} | {cell(theirs)} | {ratio:.1f} | {gap:.2f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", help=HELP)
    print("| Data | Our R-hat, ESS | Our seconds | The yardstick's R-hat, ESS | Ratio | Gap |")
    for name, events in map(read_set, parser.parse_args().sets):
        print(f"| {name} | {row(events)} |", flush=True)
