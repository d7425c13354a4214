"""How a fit's time and memory grow with its trades and its days, on simulated data.

`epochs` times cases against the first of them. They take turns on one core, so that a busy
machine slows all. `memory` fits and saves each case in a new process, and needs Linux.
"""

import argparse
import multiprocessing
import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from bare import start_chains
from common import seconds, setup_of, use_cores

import jhpp
from jhpp._inference import memory
from jhpp._inference.run_state import Settings
from jhpp._poisson.fitting.model import SAMPLERS
from jhpp._poisson.model.franchise import log_dirichlet
from jhpp._poisson.model.presets import PRESETS, simulate_month
from jhpp._poisson.model.simulate import draw_trades

CASES = {
    "month": "the AAPL preset, of 2.2 million trades",
    "busier": "ten times its trades on each day",
    "longer": "ten times its days",
    "even": "500 stocks of 21 days, all as busy",
    "uneven": "as many trades, from 10 to 10,000 a day",
    "thin": "those stocks with a tenth of their trades",
}
WARMUP, TURNS, EPOCHS_A_TURN = 16, 5, 4
GIB = 2**30


def simulate(case: str) -> jhpp.Events:
    """Every case has the preset's dishes. Sectors, stocks and days each vary their weights."""
    rng = np.random.default_rng(0)
    month = simulate_month(rng, PRESETS["aapl"])
    counts, weights, groups = np.array(list(map(len, month.days.times))), month.weights[1:], None
    if case == "busier":
        counts = 10 * counts
    elif case == "longer":
        counts, weights = np.tile(counts, 10), np.tile(weights, (10, 1))
    elif case != "month":
        weights = month.weights[:1]
        for children in (10, 50, 21):
            weights = np.exp(log_dirichlet(rng, 80 * weights.repeat(children, 0)))
        sizes = rng.permutation(np.geomspace(10, 10_000, 500))
        sizes = {"even": np.full(500, sizes.mean()), "uneven": sizes, "thin": sizes / 10}[case]
        counts = rng.poisson(sizes.repeat(21))
        groups = [(f"sector {day // 1050}", f"stock {day // 21}") for day in range(len(counts))]
    days = [
        draw_trades(rng, month.dishes[rng.choice(len(day), n, p=day)], np.array([n]))
        for n, day in zip(counts, weights, strict=True)
    ]
    return jhpp.Events.from_arrays([x.times[0] for x in days], [x.sizes[0] for x in days], groups)


def epochs(cases: list[str], sampler: str, clusters: bool) -> None:
    use_cores(1)
    settings, chains = Settings(1, 10**9, 1, 0, sampler, "slice", True), []
    for case in cases:
        events, prior = simulate(case), jhpp.Prior()
        plan = setup_of(events, prior, sampler).plan
        plan = plan if clusters else plan._replace(clusters=0)
        chains.append(start_chains(events, prior, settings, plan=plan)[0].run_to(WARMUP))
    turns = np.array(
        [
            [seconds(lambda c=c: c.run_to(c.epoch + EPOCHS_A_TURN)) / EPOCHS_A_TURN for c in chains]
            for _ in range(TURNS)
        ]
    )
    print("| Case | Trades | Dishes | Slots | Seconds | Against the first |\n" + "|---" * 6 + "|")
    for case, chain, times in zip(cases, chains, turns.T, strict=True):
        ratios, state = times / turns[:, 0], chain.state
        print(
            f"| {case} | {len(chain.problem.places):,} | {state.n_dishes} | {len(state.dishes)} "
            f"| {np.median(times):.2f} "
            f"| {np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f}) |"
        )


def peak_of_a_fit(case: str, sampler: str, chains: int, draws: int) -> str:
    events, estimates, check = simulate(case), [], memory.check
    before = psutil.Process().memory_info().rss
    memory.check = lambda needed, *others: estimates.append(needed) or check(needed, *others)
    fit = jhpp.fit(
        events, coarsen=1, chains=chains, warmup=8, draws=draws, sampler=sampler, progress=False
    )
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder) / "fit.nc")
        file = (Path(folder) / "fit.nc").stat().st_size
    peak, run = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, fit._result.run
    kept = sum(x.nbytes for x in (*run.posterior.draws, *(run.posterior.day_weights or ())))
    sizes = (f"{x / GIB:.2f}" for x in (peak, before + sum(estimates[-1]), kept, file))
    shape = f"{run.posterior.draws.n_dishes.mean():.0f} | {len(run.states[0].dishes)}"
    return f"| {case} | {shape} | {' | '.join(sizes)} |"


def peaks(cases: list[str], *options: object) -> None:
    print("| Case | Dishes | Slots | Peak GiB | Estimate | Draws | File |\n" + "|---" * 7 + "|")
    for case in cases:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            print(process.submit(peak_of_a_fit, case, *options).result(), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["epochs", "memory"])
    listed = "; ".join(f"{case}: {meaning}" for case, meaning in CASES.items())
    parser.add_argument("cases", nargs="+", choices=list(CASES), metavar="CASE", help=listed)
    parser.add_argument("--sampler", choices=SAMPLERS, default=SAMPLERS[0])
    parser.add_argument("--no-bursts", action="store_true", help="for epochs: start without them")
    parser.add_argument("--chains", type=int, default=4, help="for memory")
    parser.add_argument("--draws", type=int, default=4, help="for memory")
    given = parser.parse_args()
    if given.measure == "epochs":
        epochs(given.cases, given.sampler, not given.no_bursts)
    else:
        peaks(given.cases, given.sampler, given.chains, given.draws)
