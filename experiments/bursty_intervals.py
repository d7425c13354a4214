"""Whether the bursty model's intervals hold on real days, and how near its mode is to MCMC.

The even and the odd dates are fitted apart. Each fit's simulated days are set against the other's
real ones, and the two fits' curves against each other.
"""

import argparse

import numpy as np
from real_sets import HELP, alternate_days, kinds_of, read_set, stocks_of

import jhpp
from jhpp._api.fit import posterior_of
from jhpp._checking import coverage, residuals
from jhpp._data.cell_grid import cell_width

TIMES = np.linspace(0, 1, 27)[1:-1]
MAX_DAYS = 200


def held_out_coverage(fit: jhpp.Fit, later: jhpp.Events) -> dict[str, list[float]]:
    """By kind: the share held in the narrowest cells, in each wider one, and on the curve."""
    rng, width = np.random.default_rng(0), cell_width(fit.events)
    days = residuals.checked_days(later, MAX_DAYS)
    predicted = coverage.predict_days(rng, posterior_of(fit), later, days, width).values()
    return {
        of: [x.share for _, x in coverage.coverages([day[of] for day in predicted], later, width)]
        for of in kinds_of(later)
    }


def curves(fit: jhpp.Fit, stocks: list, of: str) -> tuple[np.ndarray, np.ndarray]:
    draws = np.stack([fit.curve(TIMES, group=stock, of=of) for stock in stocks], 2)
    return draws.mean((0, 1)), draws.std((0, 1))


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def measure(name: str, events: jhpp.Events, method: str) -> None:
    halves = alternate_days(events)
    stocks = [x for x in stocks_of(halves[0]) if x in stocks_of(halves[1])]
    fits = [jhpp.fit(x, model="bursty", method=method, progress=False) for x in halves]
    held = [held_out_coverage(fit, later) for fit, later in zip(fits, halves[::-1], strict=True)]
    mode = jhpp.fit(halves[0], model="bursty", method="mode", progress=False)
    for of in kinds_of(events):
        (one, spread), (other, its_spread), near = (curves(x, stocks, of) for x in (*fits, mode))
        shares = " | ".join(f"{x:.1%}" for x in np.mean([own[of] for own in held], 0))
        z = rms((one - other) / np.hypot(spread, its_spread))
        shift, ratio = rms((near[0] - one) / spread), np.median(near[1] / spread)
        print(f"| {name} | {of} | {shares} | {z:.2f} | {shift:.2f} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", help=HELP)
    parser.add_argument("--method", default="mcmc")
    arguments = parser.parse_args()
    print("| Data | Of | Cells | 30 minutes | 2 hours | Curve | z | Mode's shift | Its width |")
    for source in arguments.sets:
        measure(*read_set(source), arguments.method)
