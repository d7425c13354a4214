"""Measure how far float32, and the bursty model's mode, move the curves from float64 MCMC's."""

import argparse

import numpy as np

import jhpp
from experiments.data import HELP, kinds_of, read_set
from experiments.mixing import largest_gap
from jhpp._posterior.export import TIMES

APPROXIMATIONS = {
    "poisson": [{"precision": "float32"}],
    "bursty": [{"precision": "float32"}, {"method": "mode"}],
}


def curves(events: jhpp.Events, **options: object) -> np.ndarray:
    """Return a new day's curves at five times, shaped (chain, draw, quantity)."""
    fit = jhpp.fit(events, progress=False, **options)
    return np.dstack([fit.curve(TIMES, of=of) for of in kinds_of(events)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", help=HELP)
    print("| Data | Model | Option | Largest shift | In Monte Carlo errors | Width of intervals |")
    for name, events in map(read_set, parser.parse_args().sets):
        for model, choices in APPROXIMATIONS.items():
            exact = curves(events, model=model)
            for options in choices:
                rough, spread = curves(events, model=model, seed=1, **options), exact.std((0, 1))
                shift = (np.abs(rough.mean((0, 1)) - exact.mean((0, 1))) / spread).max()
                width = np.median(rough.std((0, 1)) / spread)
                found = f"{shift:.2f} | {largest_gap(rough, exact):.1f} | {width:.2f}"
                print(f"| {name} | {model} | {options} | {found} |", flush=True)
