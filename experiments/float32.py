"""The bursty model in float32 beside float64: its rounding, and the gap between their curves."""

import argparse
from dataclasses import replace

import numpy as np
from common import DATA_HELP, load
from measure import cell, largest_gap, shares

import jhpp
from jhpp._bursty.fitting.model import BurstyModel
from jhpp._bursty.setup.mode import rounding_error
from jhpp._data.local_data import LocalData


def rounding_of(fit: jhpp.Fit) -> float:
    run = fit._result.run
    model, mode = BurstyModel(LocalData.of(fit.events), None, run.settings, ()), run.posterior.mode
    placement = replace(model.placement, has_64_bits=False)
    return rounding_error(mode, model.inputs.rough, model.inputs.whitening(mode), placement)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="+", help=DATA_HELP)
    options = {"model": "bursty", "progress": False}
    for name, events in map(load, parser.parse_args().data):
        fits = [jhpp.fit(events, precision=x, **options) for x in ("float32", "float64")]
        one, other = (np.dstack([shares(x, "trades"), shares(x, "volume")]) for x in fits)
        found = cell(one), cell(other), f"{largest_gap(one, other):.1f}"
        print(f"| {name} | {rounding_of(fits[0]):.2g} | {' | '.join(found)} |")
