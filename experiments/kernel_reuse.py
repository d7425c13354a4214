"""How often an update, or a fit of another stock, needs a kernel of its own. No chain runs.

A kernel is known by the shapes of its arguments. Each stock is fitted without its last days, which
are then added one at a time.
"""

import argparse
import warnings

import jax
import numpy as np
from common import DATA_HELP, load

import jhpp
from jhpp._inference import fit_mcmc
from jhpp._inference.result import Result

kernels = []


def note_kernel(model, start, *_):
    """Stands in for the driver."""
    problem = model.problem(start)
    arguments = problem.put(start.states[0]), problem.target
    kernels.append((jax.tree.structure(arguments), *map(np.shape, jax.tree.leaves(arguments))))
    return Result(type(model), start)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="+", help=DATA_HELP)
    parser.add_argument("--updates", type=int, default=4)
    parser.add_argument("--sampler", default="accelerated")
    given, firsts = parser.parse_args(), {}
    warnings.simplefilter("ignore")
    fit_mcmc.drive = note_kernel
    print("| Stock | Trades | Shares the kernel of | Updates that compile |\n" + "|---" * 4 + "|")
    for name, events in map(load, given.data):
        kernels.clear()
        first = len(events) - given.updates
        fit = jhpp.fit(events.select(slice(first)), draws=1, sampler=given.sampler)
        for day in range(first, len(events)):
            fit = fit.update(events.select([day]), draws=1)
        shared, trades = firsts.setdefault(kernels[0], name), sum(map(len, events.times))
        print(f"| {name} | {trades:,} | {shared} | {len(set(kernels)) - 1} of {given.updates} |")
