"""How soon the bursty model converges, how that grows, and how it compares with other samplers.

Each default fit runs in a new process with no cache, so its time includes importing ArviZ, optax
and blackjax, and compiling. It leaves out reading the files.
"""

import argparse
import multiprocessing
import os
import resource
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
from measure import worst
from real_sets import HELP, kinds_of, read_set

import jhpp
from jhpp._api.fit import posterior_of, result_of
from jhpp._data.events import changed
from jhpp._posterior.diagnostics import rhat_and_ess
from jhpp._posterior.export import TIMES


class Timed(NamedTuple):
    """`curves` are every group's, as (chain, draw, quantity). The peak is in GiB."""

    seconds: float
    cpu_seconds: float
    peak: float
    curves: np.ndarray
    diverging: float


def timed_fit(events: jhpp.Events, **options: object) -> Timed:
    began, cpu = time.perf_counter(), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        fit = jhpp.fit(events, progress=False, **options)
    seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    groups = [path or None for path in posterior_of(fit).tree.paths]
    curves = [fit.curve(TIMES, group=x, of=of) for x in groups for of in kinds_of(events)]
    diverging = result_of(fit).run.statistics["diverging"].mean()
    return Timed(seconds, cpu, peak, np.concatenate(curves, -1), diverging)


def in_new_process(work: Callable, *arguments: object, **options: object) -> object:
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as cache, ProcessPoolExecutor(1, spawn) as pool:
        os.environ["XDG_CACHE_HOME"] = cache
        return pool.submit(work, *arguments, **options).result()


def two_seeds(events: jhpp.Events) -> list[Timed]:
    return [timed_fit(events, model="bursty", seed=seed) for seed in (0, 1)]


def convergence(name: str, events: jhpp.Events) -> None:
    runs = in_new_process(two_seeds, events)
    cells = " | ".join("{:.3f}, {:,.0f}".format(*worst(run.curves)) for run in runs)
    one, other = (run.curves for run in runs)
    gap = (np.abs(one.mean((0, 1)) - other.mean((0, 1))) / one.std((0, 1))).max()
    first = runs[0]
    print(f"| {name} | {first.seconds:.0f} | {cells} | {gap:.2f} | {first.diverging:.1%} |")


def timed_nuts(events: jhpp.Events, warmup: int, draws: int) -> tuple[float, float, np.ndarray]:
    """The processor seconds of all of it and of the draws alone, and the curves."""
    from bursty_numpyro import nuts

    from jhpp._bursty.model.cells import Cells
    from jhpp._bursty.posterior.curves import Shares, _by_kind
    from jhpp._data.local_data import LocalData

    jax.config.update("jax_enable_x64", True)
    began, cells = time.process_time(), Cells.of(LocalData.of(events))
    chain = nuts(cells, warmup, draws)
    chain.warmup(jax.random.key(0))
    jax.block_until_ready(chain.post_warmup_state)
    warm = time.process_time()
    chain.run(jax.random.key(1))
    shares = np.asarray(chain.get_samples()["shares"]).swapaxes(0, 1)
    ended, extra = time.process_time(), np.mean(cells.totals[1] / cells.totals.sum(0))
    done = Shares(cells.grid, _by_kind(shares, extra)).done_by(np.array(TIMES))
    return ended - began, ended - warm, np.concatenate(done[::-1], -1)[None]


def least_ess(curves: np.ndarray) -> float:
    return min(rhat_and_ess(x)[1] for x in np.moveaxis(curves, -1, 0))


def rivals(name: str, events: jhpp.Events) -> None:
    """Our rate has all of its costs in it. The rivals' runs are too short to repay their own."""
    ours = in_new_process(timed_fit, events, model="bursty")
    rate = least_ess(ours.curves) / ours.cpu_seconds
    whole, sampling, curves = in_new_process(timed_nuts, events, 200, 200)
    shift = np.abs(curves.mean((0, 1)) - ours.curves.mean((0, 1))) / ours.curves.std((0, 1))
    ess = least_ess(curves)
    print(
        f"{name}: {rate:.0f} effective draws a processor second. NumPyro has {ess:.0f} in "
        f"{whole:.0f} s: {rate * whole / ess:.0f} times, or {rate * sampling / ess:.1f} without "
        f"its warm-up. Its means are within {shift.max():.2f} deviations of ours.",
        flush=True,
    )


def growth(name: str, events: jhpp.Events) -> None:
    """More trades are the same ones ten times over. More stocks resample each stock's days."""
    rng, days = np.random.default_rng(0), np.arange(len(events))
    busier = changed(
        events,
        times=[x.repeat(10) for x in events.times],
        sizes=[x.repeat(10) for x in events.sizes],
    )
    alike = [days[[other == group for other in events.groups]] for group in events.groups]
    picked = events.select([rng.choice(some) for _ in range(10) for some in alike])
    names = [(*x[:-1], f"{x[-1]} {copy}") for copy in range(10) for x in events.groups]
    wider = changed(picked, groups=names, dates=list(events.dates) * 10)
    base = in_new_process(timed_fit, events, model="bursty")
    for what, more in (("trades", busier), ("stocks", wider)):
        run = in_new_process(timed_fit, more, model="bursty")
        print(
            f"{name}, ten times the {what}: {run.seconds / base.seconds:.2f} times the time "
            f"({base.seconds:.0f} s), {run.peak / base.peak:.2f} times the memory "
            f"({base.peak:.1f} GiB), R-hat and ESS {worst(run.curves)}",
            flush=True,
        )


if __name__ == "__main__":
    tables = {table.__name__: table for table in (convergence, rivals, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=list(tables))
    parser.add_argument("sets", nargs="+", help=HELP)
    arguments = parser.parse_args()
    for source in arguments.sets:
        tables[arguments.table](*read_set(source))
