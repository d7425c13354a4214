"""An update beside a fresh fit of all the days: how well they agree, and what each costs.

The last file's last day is added to its other days, or else the last file is added as a new stock.
"""

import argparse
import time
import warnings
from collections.abc import Callable

import numpy as np
from common import pick, read_market
from measure import cell, largest_gap

import jhpp
from jhpp._posterior.export import TIMES


def timed(work: Callable[[], jhpp.Fit]) -> tuple[jhpp.Fit, float]:
    began = time.process_time()
    return work(), time.process_time() - began


def watched(fit: jhpp.Fit) -> np.ndarray:
    """The trade curves of the last day, and of a new day of its stock."""
    places = {"day": -1}, {"group": fit.events.groups[-1]}
    return np.concatenate([fit.curve(TIMES, of="trades", **place) for place in places], -1)


def compare(events: jhpp.Events) -> None:
    days = len(events)
    first = days - 1 if len(set(events.groups)) == 1 else events.groups.index(events.groups[-1])
    old, new = (
        jhpp.fit(pick(events, range(first)), progress=False),
        pick(events, range(first, days)),
    )
    old.update(new, warmup=0, draws=1, progress=False)  # compiles
    updated, short = timed(lambda: old.update(new, progress=False))
    jhpp.fit(events, warmup=0, draws=1, seed=1, progress=False)
    fresh, long = timed(lambda: jhpp.fit(events, seed=1, progress=False))
    one, other = watched(updated), watched(fresh)
    shift = np.abs(one.mean((0, 1)) - other.mean((0, 1))) / other.std((0, 1))
    print(
        "| Added | Cost | Update | Fresh fit | Gap | In deviations | Dishes |\n" + "|---" * 7 + "|"
    )
    dishes = ", ".join(f"{x._result.posterior.draws.n_dishes.mean():.0f}" for x in (updated, fresh))
    print(
        f"| {days - first} to {first} days | {short / long:.2f} | {cell(one)} | {cell(other)} "
        f"| {largest_gap(one, other):.1f} | {shift.max():.2f} | {dishes} |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="files of trades")
    parser.add_argument("--days", type=int, help="use only each stock's first days")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "NOT CONVERGED")
    events = read_market(arguments.files)
    order = [day - events.groups.index(stock) for day, stock in enumerate(events.groups)]
    compare(pick(events, np.flatnonzero(np.array(order) < (arguments.days or len(events)))))
