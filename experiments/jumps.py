"""What splits, merges, births and deaths would add to the default sampler.

The moves run on the host, between epochs. `exact` checks them against a known posterior. Given a
stock, each kind runs for the same epochs, so that the moves' own time is not held against them.
"""

import argparse
import time

import numpy as np
from births import births_and_deaths
from common import DATA_HELP, load
from jump_state import Mixture, Trades
from measure import cell, shares, worst
from rivals import yardstick_shares
from split_merge import splits_and_merges

import jhpp
from jhpp._benchmark.checks import exact_cases
from jhpp._inference.run_state import Settings, join
from jhpp._poisson.fitting.bare import result_of_batch, start_chains

MOVES = {"none": lambda *_: [], "split-merge": splits_and_merges, "births": births_and_deaths}
PROPOSALS = {"none": 0, "split-merge": 32, "births": 8}
"""After every eighth epoch."""
LARGE = 20


def run(events, prior, move, settings, epochs, every, proposals):
    """The fit, the trades that each proposal after warm-up moved, and the two kinds of time."""
    moved, batches, spent = [], [], np.zeros(2)
    for index, chain in enumerate(start_chains(events, prior, settings)):
        trades, rng = (
            Trades(events, chain.problem.target.hyper.base_shapes),
            np.random.default_rng([settings.seed, index]),
        )
        chain.run_to(1)
        for stop in range(2 * every, settings.warmup + epochs + 1, every):
            began = time.process_time()
            state = chain.run_to(stop).fetch_state()
            between, mixture = time.process_time(), Mixture.of(trades, state)
            found = move(rng, mixture, proposals)
            chain.state = chain.problem.put(mixture.into(state))
            moved += found * (stop > settings.warmup)
            spent += time.process_time() - between, between - began
        batches.append(chain.take_batch())
    return (
        jhpp.Fit(result_of_batch(events, prior, settings, join(batches, 0))),
        np.array(moved),
        spent,
    )


def check(name, seed):
    """Many proposals follow each epoch, so the number of dishes is mostly their doing."""
    case = exact_cases()[1]
    events = jhpp.Events.from_arrays(*([day[x] for day in case["days"]] for x in "tq"))
    counts = []

    def move(rng, mixture, proposals):
        found = MOVES[name](rng, mixture, proposals)
        counts.append(len(mixture.logs))
        return found

    settings = Settings(1, 50, 1, seed, "collapsed", "slice", True)
    moved = run(events, jhpp.Prior(**case["prior"]), move, settings, 2000, 1, 20)[1]
    draws = np.array([counts[settings.warmup :]], float)
    error = draws.std() / np.sqrt(worst(draws).ess)
    print(
        f"{name}: {draws.mean():.3f} ± {error:.3f} dishes, where the exact mean is "
        f"{case['exact']['mean_dishes']:.3f}. {np.count_nonzero(moved):,} moves were accepted."
    )


def row(events, name, epochs, seed):
    """The chains with no jumps are also set beside the yardstick, which gets the same time."""
    settings = Settings(4, epochs // 3, 4, seed, "accelerated", "slice", True)
    fit, moved, spent = run(events, jhpp.Prior(), MOVES[name], settings, epochs, 8, PROPOSALS[name])
    draws = fit._result.posterior.draws
    accepted = f"{np.sum(moved > 0)} of {len(moved):,} | {np.sum(moved >= LARGE)}"
    mixing = f"{cell(shares(fit))} | {cell(draws.n_dishes)} | {draws.n_dishes.mean():.0f}"
    print(f"| {name} | {accepted} | {mixing} | {spent[1]:.0f} s, {spent[0]:.0f} s |", flush=True)
    if name == "none":
        theirs = max(yardstick_shares(fit, spent[1]), key=lambda x: worst(x).ess)
        print(f"| yardstick | | | {cell(theirs)} | | | {spent[1]:.0f} s |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help=f"exact, or {DATA_HELP}")
    parser.add_argument("--moves", nargs="+", choices=list(MOVES), default=list(MOVES))
    parser.add_argument("--epochs", type=int, default=900, help="of each chain, after warm-up")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    for kind in given.moves:
        if given.data == "exact":
            check(kind, given.seed)
        else:
            row(load(given.data)[1], kind, given.epochs, given.seed)
