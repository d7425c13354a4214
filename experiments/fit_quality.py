"""Fit with the default settings, and report the curves' errors and the peak memory."""

import argparse
import resource

import numpy as np
from common import DATA_HELP, load

import jhpp


def curve_errors(fit: jhpp.Fit) -> np.ndarray:
    """For each day, the largest gap between its fitted and observed trade curves, at any time."""
    grid = np.concatenate([[0], 1 / (1 + np.exp(-np.linspace(-12, 12, 300))), [1]])
    errors = []
    for day, times in enumerate(fit.events.times):
        fitted = np.interp(times, grid, fit.curve(grid, day=day, of="trades").mean((0, 1)))
        steps = np.linspace(0, 1, len(times) + 1)
        errors.append(np.abs([fitted - steps[:-1], fitted - steps[1:]]).max(initial=0))
    return np.array(errors)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help=f"one of these: {DATA_HELP}; or a saved fit.nc")
    parser.add_argument("--warmup", type=int)
    parser.add_argument("--draws", type=int)
    options = parser.parse_args()
    if options.data.endswith(".nc"):
        fit = jhpp.load(options.data)
    else:
        fit = jhpp.fit(load(options.data)[1], warmup=options.warmup, draws=options.draws)
    print(fit)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB")
    errors = curve_errors(fit)
    print(f"Trade curve's error: median day {np.median(errors):.4f}, worst day {errors.max():.4f}")
