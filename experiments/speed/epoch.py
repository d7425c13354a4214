"""Time a collapsed epoch of every trade beside the Numba yardstick's, on one core under Linux.

Our chain is warmed up, and the yardstick is then put in the same state. The two take turns, so
that a busy machine slows both. Odd lots are left out, since the yardstick takes only whole lots.
"""

import argparse
import os

import numpy as np

import jhpp
from experiments.speed import yardstick
from experiments.timing import seconds
from jhpp._inference.chain import Chain
from jhpp._inference.run_state import Settings
from jhpp._poisson.model.franchise import seat_customers
from tests.bare import start_chains

WARMUP, TURNS, EPOCHS_A_TURN = 300, 7, 5


def yardstick_at(chain: Chain, events: jhpp.Events, prior: jhpp.Prior) -> yardstick.Chain:
    """Return the yardstick with our dishes and concentrations, and tables drawn given them."""
    state, rng = chain.fetch_state(), np.random.default_rng(0)
    times = [day.clip(1e-12, 1 - 1e-12) for day in events.times]
    other = yardstick.Chain(list(zip(times, events.sizes, strict=True)), vars(prior))
    other.K = int(state.n_dishes)
    other.theta[: other.K] = np.exp(state.dishes[: other.K])
    other.conc[:] = np.exp(np.concatenate(state.log_concentrations))
    for day, (start, stop) in enumerate(zip(other.start, other.start[1:], strict=False)):
        opened = 0
        for dish in np.unique(state.assignments[start:stop]):
            trades = start + np.flatnonzero(state.assignments[start:stop] == dish)
            mass = other.conc[day + 1] * np.exp(state.weights[0].dishes[0, dish])
            tables = opened + seat_customers(rng, len(trades), mass)
            other.table[trades], other.dish[day, tables], opened = tables, dish, tables.max() + 1
        other.n_tables[day] = opened
    other.step()  # compiles
    return other


def row(events: jhpp.Events) -> str:
    prior = jhpp.Prior()
    [chain] = start_chains(events, prior, Settings(1, 10**9, 1, 0, "collapsed", "slice", True))
    chain.run_to(WARMUP)
    other, ratios = yardstick_at(chain, events, prior), []
    for _ in range(TURNS):
        ours = seconds(lambda: chain.run_to(chain.epoch + EPOCHS_A_TURN)) / EPOCHS_A_TURN
        ratios.append(seconds(other.step) / ours)
    low, middle, high = np.quantile(ratios, [0, 0.5, 1])
    return f"{chain.state.n_dishes}, {other.K} | {middle:.1f} | {low:.1f} to {high:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="files of one stock's trades")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # JAX counts the cores as it starts.
    print("| File | Dishes, ours and the yardstick's | Faster by | Range |")
    for path in parser.parse_args().files:
        print(f"| {path} | {row(jhpp.read_trades(path, odd_lots='drop'))} |", flush=True)
