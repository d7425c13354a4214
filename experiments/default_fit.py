"""What `jhpp.fit(events)` gives with no options, against the raw data and against the yardstick.

`fits` and `growth` fit in a new process with no kept kernel, so their times include compiling. They
leave out reading the files.
"""

import argparse
import os
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from bursty_speed import in_new_process
from measure import worst
from real_sets import HELP, alternate_days, kinds_of, read_set, stocks_of
from rivals import yardstick_shares

import jhpp
from jhpp._api.fit import posterior_of, result_of
from jhpp._data.events import changed, observations
from jhpp._posterior.export import TIMES

EDGES = np.linspace(0, 1, 79)
FINE = (np.arange(400) + 0.5) / 400
SIMULATED_DAYS = 200


def timed_fit(events: jhpp.Events, seed: int = 0) -> tuple[jhpp.Fit, float]:
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        fit = jhpp.fit(events, seed=seed, progress=False)
    return fit, time.perf_counter() - began


def done_by(events: jhpp.Events, times: np.ndarray, of: str) -> np.ndarray:
    """Return the trades or lots that each day has done by each time, and then its total."""
    edges, observed = np.array([0, *times, 1]), observations(events)
    return np.array([observed.amounts(day, of, edges).cumsum() for day in range(len(events))])


def shares_by(events: jhpp.Events, times: np.ndarray, of: str) -> np.ndarray:
    done = done_by(events, times, of)
    done = done[done[:, -1] > 0]
    return done[:, :-1] / done[:, -1:]


def against_the_days(fit: jhpp.Fit) -> str:
    """Return the worst stock's gap and deviation, in standard errors, and its totals' error.

    A time at which all of a stock's days have the same share has no standard error, and is skipped.
    """
    gaps, deviations, ratios, posterior = [], [], [], posterior_of(fit).thinned(400)
    for stock in stocks_of(fit.events):
        own = fit.events.select([x == (stock or ()) for x in fit.events.groups])
        for of in kinds_of(own):
            seen, draws = shares_by(own, TIMES, of), fit.curve(TIMES, group=stock, of=of)
            error = seen.std(0, ddof=1) / len(seen) ** 0.5
            gaps += list(np.abs(draws.mean((0, 1)) - seen.mean(0))[error > 0] / error[error > 0])
            deviations += list(draws.std((0, 1))[error > 0] / error[error > 0])
            rates = posterior.intensities(FINE, posterior.node(None, stock))[int(of == "trades")]
            ratios.append(rates.mean() / observations(own).totals(of).mean() - 1)
    return f"{max(gaps):.1f} | {min(deviations):.2f} | {max(ratios, key=abs):+.0%}"


def fit_row(name: str, events: jhpp.Events) -> str:
    runs, cells = [timed_fit(events, seed) for seed in (0, 1)], []
    for fit, _ in runs:
        posterior = posterior_of(fit)
        curves = posterior.curves(np.array(TIMES), range(posterior.tree.first_day))
        curves = np.moveaxis(curves, 0, 2).reshape(*posterior.shape, -1)
        cells.append("{:.3f}, {:,.0f}".format(*worst(curves)))
    (fit, seconds), k = runs[0], sorted(set(runs[0][0].coarsening.values()))
    sizes = " to ".join(map(str, k[:: max(len(k) - 1, 1)]))
    model = result_of(fit).run.settings.model
    return " | ".join([name, model, sizes, f"{seconds:.0f}", *cells, against_the_days(fit)])


def fits(sets: list[str]) -> None:
    print("| Data | Model | k | Seconds | Seed 0 | Seed 1 | Gap | Deviation | Totals |")
    for source in sets:
        print(f"| {in_new_process(fit_row, *read_set(source))} |", flush=True)


def seconds_and_peak(events: jhpp.Events) -> tuple[float, float]:
    return timed_fit(events)[1], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def second(sets: list[str]) -> None:
    """Each set has a new process, and all share one folder of kernels, which starts empty."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["XDG_CACHE_HOME"] = cache
        for name, events in map(read_set, sets):
            before = set(Path(cache).rglob("*"))
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                seconds, _ = pool.submit(seconds_and_peak, events).result()
            compiled = sum(path.is_file() for path in set(Path(cache).rglob("*")) - before)
            print(f"| {name} | {seconds:.0f} s | {compiled} kernels compiled |", flush=True)


def with_copies(source: str, copies: int) -> tuple[int, float, float]:
    """Each copy of a trade comes within a tenth of a second of it."""
    events, rng = read_set(source)[1], np.random.default_rng(0)
    times = [x.repeat(copies) + rng.uniform(0, 4e-6, len(x) * copies) for x in events.times]
    sizes = [x.repeat(copies) for x in events.sizes]
    events = changed(events, times=[x.clip(0, 1, x) for x in times], sizes=sizes)
    del times, sizes
    return sum(map(len, events.times)), *seconds_and_peak(events)


def growth(sets: list[str]) -> None:
    for source in sets:
        one, ten = (in_new_process(with_copies, source, copies) for copies in (1, 10))
        print(f"| {ten[0]:,} trades | {ten[1] / one[1]:.2f} times the time | {ten[2]:.2f} GiB |")


def coverage(fit: jhpp.Fit, later: jhpp.Events) -> list[float]:
    """Return how much of the later days the 90% intervals of `fit.simulate`'s days hold."""
    simulated, found = [fit.simulate(5, seed=seed) for seed in range(SIMULATED_DAYS // 5)], []
    for of in kinds_of(later):
        real = shares_by(later, EDGES[1:-1], of)
        made = np.concatenate([shares_by(days, EDGES[1:-1], of) for days in simulated])
        for step, is_curve in ((1, False), (6, False), (1, True)):
            seen, again = (x[:, step - 1 :: step] for x in (real, made))
            if not is_curve:
                seen, again = (np.diff(x, prepend=0, append=1) for x in (seen, again))
            low, high = np.quantile(again, [0.05, 0.95], 0)
            found.append(np.mean((low - 1e-12 <= seen) & (seen <= high + 1e-12)))
    return found


def intervals(sets: list[str]) -> None:
    """Each set is one stock. Its even and its odd dates are each held out from the others."""
    print("| Data | Trades: 5 min | 30 min | Curve | Volume: 5 min | 30 min | Curve |")
    rows = {}
    for name, events in map(read_set, sets):
        halves = alternate_days(events)
        both = [coverage(timed_fit(x)[0], y) for x, y in (halves, halves[::-1])]
        rows[name] = np.mean(both, 0)
    for name, row in (rows | {"Mean": np.mean(list(rows.values()), 0)}).items():
        print(f"| {name} | {' | '.join(f'{share:.1%}' for share in row)} |")


def yardstick(sets: list[str]) -> None:
    """Both sample the same posterior, and are judged on the root's and the first day's own curves.

    Both run four chains and keep every epoch after their warm-up, and neither is charged for
    compiling. The yardstick runs for 120 seconds, and gets the better of two warm-ups.
    """
    print("| Data | Our ESS, seconds | The yardstick's R-hat, ESS | Ratio | Gap in deviations |")
    for name, events in map(read_set, sets):
        jhpp.fit(events, warmup=0, draws=1, progress=False)
        began, fit = time.process_time(), jhpp.fit(events, warmup=400, draws=4000, progress=False)
        spent, posterior = time.process_time() - began, posterior_of(fit)
        plain = replace(posterior, coarsening=posterior.coarsening.without_fitted_days())
        ours = plain.curves(np.array(TIMES), [0, 1])[1].reshape(*posterior.shape, -1)
        runs = yardstick_shares(posterior.sampled_events, fit.prior, 120)
        theirs = max(runs, key=lambda draws: worst(draws).ess)
        ratio = worst(ours).ess / spent / (worst(theirs).ess / 120)
        gap = (np.abs(ours.mean((0, 1)) - theirs.mean((0, 1))) / ours.std((0, 1))).max()
        print(
            f"| {name} | {worst(ours).ess:,.0f}, {spent:.1f} | "
            f"{worst(theirs).rhat:.3f}, {worst(theirs).ess:,.0f} | {ratio:.0f} | {gap:.2f} |"
        )


if __name__ == "__main__":
    tables = {table.__name__: table for table in (fits, second, growth, intervals, yardstick)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("sets", nargs="+", help=HELP)
    arguments = parser.parse_args()
    tables[arguments.table](arguments.sets)
