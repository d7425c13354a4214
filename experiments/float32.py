"""A model in float32 beside float64: its rounding, and the gap between their curves."""

import argparse
from dataclasses import replace

import numpy as np
from common import DATA_HELP, load
from measure import cell, largest_gap, shares

import jhpp
from jhpp._bursty.fitting.model import BurstyModel
from jhpp._bursty.setup.mode import rounding_error
from jhpp._data.local_data import LocalData
from jhpp._poisson.fitting.limits import rounding


def rounding_of(fit: jhpp.Fit) -> float:
    """What the fit holds against its limit."""
    run = fit._result.run
    if run.settings.model == "poisson":
        dishes = ((x.dishes[: x.n_dishes], x.counts.sum(0)[: x.n_dishes]) for x in run.states)
        return max(rounding(*x).max() for x in dishes)
    model, mode = BurstyModel(LocalData.of(fit.events), None, run.settings, ()), run.posterior.mode
    placement = replace(model.placement, has_64_bits=False)
    return rounding_error(mode, model.inputs.rough, model.inputs.whitening(mode), placement)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="+", help=DATA_HELP)
    parser.add_argument("--model", choices=["bursty", "poisson"], default="bursty")
    for flag in ("--warmup", "--draws"):
        parser.add_argument(flag, type=int, help="of each chain; by default, until they converge")
    options = vars(parser.parse_args()) | {"progress": False}
    for name, events in map(load, options.pop("data")):
        fits = [
            jhpp.fit(events, precision=x, seed=seed, **options)
            for seed, x in enumerate(("float32", "float64"))
        ]
        one, other = (np.dstack([shares(x, "trades"), shares(x, "volume")]) for x in fits)
        found = cell(one), cell(other), f"{largest_gap(one, other):.1f}"
        print(f"| {name} | {rounding_of(fits[0]):.2g} | {' | '.join(found)} |")
