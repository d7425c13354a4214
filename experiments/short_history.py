"""A new day's volume after two days, under `Prior()` and under the default for a short history."""

import argparse
import warnings

import numpy as np
from common import DATA_HELP, load

import jhpp

TIMES = np.linspace(0, 1, 21)[1:-1]
RARE = 0.005
"""A dish with less than this share of the days' weight."""
LENGTH = {"chains": 2, "warmup": 400, "draws": 100, "thin": 4, "progress": False}


def cells(two: jhpp.Events, later: jhpp.Events, prior: jhpp.Prior | None) -> list[str]:
    fit = jhpp.fit(two, prior, **LENGTH)
    draws, times, sizes = fit._result.posterior.draws, *map(np.concatenate, (two.times, two.sizes))
    mean_size = fit.to_arviz().posterior["mean_size"].values
    volumes = draws.weights[:, :, 0] * (1 + draws.dishes[:, :, 2] * draws.dishes[:, :, 3])
    rare = volumes.sum(-1, where=draws.weights[:, :, 1:].mean(2) < RARE) / mean_size
    rest = 1 - volumes.sum(-1) / mean_size
    gap = fit.curve(TIMES).mean((0, 1)) - (times <= TIMES[:, None]) @ sizes / sizes.sum()
    shares = f"{rest.mean():.0%}", f"{rare.mean():.0%}"
    return [f"{mean_size.mean():.1f}", *shares, f"{abs(gap).mean():.3f}", f"{fit.score(later):.3f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help=DATA_HELP)
    events = load(parser.parse_args().data)[1]
    warnings.simplefilter("ignore")
    for first in range(0, 10, 2):
        two, later = events.select([first, first + 1]), events.select(slice(10, 20))
        pairs = zip(cells(two, later, jhpp.Prior()), cells(two, later, None), strict=True)
        own = f"{first + 1}, {first + 2} | {np.concatenate(two.sizes).mean():.1f}"
        print(f"| {own} | {' | '.join(map(', '.join, pairs))} |", flush=True)
