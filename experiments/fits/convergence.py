"""Fit each set, and compare the curve of a new day with the days that were observed.

Each fit runs in a new process with no compiled kernel, so its time includes compiling. The time
leaves out reading the files. The same fit is then repeated, to time it without compiling.
"""

import argparse
import time

import numpy as np

import jhpp
from experiments import timing
from experiments.data import HELP, kinds_of, read_set, stocks_of
from experiments.mixing import worst
from jhpp._api.fit import posterior_of, result_of
from jhpp._data.events import observations
from jhpp._posterior.export import TIMES

FINE = (np.arange(400) + 0.5) / 400


def done_by(events: jhpp.Events, times: np.ndarray, of: str) -> np.ndarray:
    """Return the trades or lots that each day has done by each time, and then its total."""
    edges, observed = np.array([0, *times, 1]), observations(events)
    return np.array([observed.amounts(day, of, edges).cumsum() for day in range(len(events))])


def shares_by(events: jhpp.Events, times: np.ndarray, of: str) -> np.ndarray:
    done = done_by(events, times, of)
    done = done[done[:, -1] > 0]
    return done[:, :-1] / done[:, -1:]


def against_the_days(fit: jhpp.Fit) -> str:
    """Return the worst stock's gap in standard errors, and the worst error of a day's total.

    A time at which all of a stock's days have the same share has no standard error, and is skipped.
    """
    gaps, ratios, posterior = [], [], posterior_of(fit).thinned(400)
    for stock in stocks_of(fit.events):
        own = fit.events.select([x == (stock or ()) for x in fit.events.groups])
        for of in kinds_of(own):
            seen, draws = shares_by(own, TIMES, of), fit.curve(TIMES, group=stock, of=of)
            error = seen.std(0, ddof=1) / len(seen) ** 0.5
            gaps += list(np.abs(draws.mean((0, 1)) - seen.mean(0))[error > 0] / error[error > 0])
            rates = posterior.intensities(FINE, posterior.node(None, stock))[int(of == "trades")]
            ratios.append(rates.mean() / observations(own).totals(of).mean() - 1)
    return f"{max(gaps):.1f} | {max(ratios, key=abs):+.0%}"


def row(name: str, events: jhpp.Events, model: str | None) -> str:
    began = time.perf_counter()
    fit = jhpp.fit(events, model=model, progress=False)
    seconds, posterior = time.perf_counter() - began, posterior_of(fit)
    again = timing.seconds(lambda: jhpp.fit(events, model=model, progress=False))
    curves = posterior.curves(np.array(TIMES), range(posterior.tree.first_day))
    rhat, ess = worst(np.moveaxis(curves, 0, 2).reshape(*posterior.shape, -1))
    k = sorted(set(fit.coarsening.values()))
    cells = [name, f"{sum(map(len, events.times)):,}", result_of(fit).run.settings.model]
    cells += [" to ".join(map(str, k[:: max(len(k) - 1, 1)])), f"{seconds:.0f}", f"{again:.1f}"]
    return " | ".join([*cells, f"{rhat:.3f}", f"{ess:,.0f}", against_the_days(fit)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", help=HELP)
    parser.add_argument("--model", choices=["poisson", "bursty"], help="by default, jhpp chooses")
    given = parser.parse_args()
    print("| Data | Events | Model | k | Seconds | Again | R-hat | ESS | Gap | Total |")
    for source in given.sets:
        print(f"| {timing.in_new_process(row, *read_set(source), given.model)} |", flush=True)
