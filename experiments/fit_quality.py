"""Fit with the default settings, and report the curves' errors and the peak memory."""

import argparse
import resource

import numpy as np
from common import DATA_HELP, load
from scores import curve_errors

import jhpp

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help=f"one of these: {DATA_HELP}; or a saved fit.nc")
    parser.add_argument("--warmup", type=int)
    parser.add_argument("--draws", type=int)
    options = parser.parse_args()
    if options.data.endswith(".nc"):
        fit = jhpp.load(options.data)
    else:
        fit = jhpp.fit(load(options.data)[1], coarsen=1, warmup=options.warmup, draws=options.draws)
    print(fit)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB")
    for where, bins in (("at every trade", None), ("in 78 bins", 78), ("in 26 bins", 26)):
        middle, worst = np.quantile(curve_errors(fit, bins), [0.5, 1])
        print(f"Trade curve's error {where}: median day {middle:.4f}, worst day {worst:.4f}")
