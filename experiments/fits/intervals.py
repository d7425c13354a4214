"""Measure how many real days fall inside the 90% intervals of a fit that has not seen them.

The even and the odd dates are fitted apart, and each fit's simulated days are compared with the
other's real days.
"""

import argparse

import numpy as np

import jhpp
from experiments.data import HELP, alternate_days, kinds_of, read_set
from jhpp._api.fit import posterior_of
from jhpp._checking import coverage, residuals
from jhpp._data.cell_grid import cell_width

MAX_DAYS = 200


def held_out_coverage(fit: jhpp.Fit, later: jhpp.Events) -> list[float]:
    """Return the share that is held in each width of cell, and then on the cumulative curve.

    The shares are of the volume, or of the events if those have no sizes.
    """
    rng, width, of = np.random.default_rng(0), cell_width(fit.events), kinds_of(later)[-1]
    days = residuals.checked_days(later, MAX_DAYS)
    predicted = coverage.predict_days(rng, posterior_of(fit), later, days, width).values()
    return [x.share for _, x in coverage.coverages([day[of] for day in predicted], later, width)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", help=HELP)
    parser.add_argument("--model", choices=["poisson", "bursty"], help="by default, jhpp chooses")
    parser.add_argument("--method", choices=["mcmc", "mode"], default="mcmc")
    options = vars(parser.parse_args()) | {"progress": False}
    print("| Data | Narrowest cells | 30 minutes | 2 hours | Cumulative curve |")
    for name, events in map(read_set, options.pop("sets")):
        halves = alternate_days(events)
        held = [held_out_coverage(jhpp.fit(x, **options), y) for x, y in (halves, halves[::-1])]
        print(f"| {name} | {' | '.join(f'{x:.1%}' for x in np.mean(held, 0))} |", flush=True)
