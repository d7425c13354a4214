"""How often an update needs another kernel. Only shapes are compared, so no chain runs."""

import argparse
import warnings
from itertools import pairwise
from unittest.mock import patch

import jax
import numpy as np
from common import DATA_HELP, load

import jhpp
from jhpp._bursty.fitting.model import BurstyModel
from jhpp._data.local_data import LocalData
from jhpp._inference import fit_mcmc
from jhpp._inference.result import Result
from jhpp._inference.run_state import Settings

FIRST = 17


def shapes(arrays: object) -> str:
    return str(jax.tree.map(np.shape, arrays))


def of_papers_model(events: jhpp.Events) -> list[str]:
    seen = []

    def drive(model, start, *_):
        problem = model.problem(start)
        seen.append(shapes((problem.put(start.states[0]), problem.target)))
        return Result(type(model), start)

    with patch.object(fit_mcmc, "drive", drive):
        fit = jhpp.fit(events.select(slice(FIRST)), draws=1)
        for day in range(FIRST, len(events)):
            fit = fit.update(events.select([day]), draws=1)
    return seen


def of_bursty_model(events: jhpp.Events) -> list[str]:
    settings = Settings(4, 100, 1, 0, None, "slice", True, model="bursty")
    parts = (LocalData.of(events.select(slice(n))) for n in range(FIRST, len(events) + 1))
    return [shapes(BurstyModel(data, None, settings, ()).inputs) for data in parts]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="+", help=DATA_HELP)
    warnings.simplefilter("ignore")
    stocks = [load(source)[1] for source in parser.parse_args().data]
    for name, find in (("The paper's", of_papers_model), ("Bursty", of_bursty_model)):
        seen = [find(events) for events in stocks]
        again = [old != new for one in seen for old, new in pairwise(one)]
        kernels = len({one[0] for one in seen})
        print(f"| {name} | {sum(again)} of {len(again)} | {kernels} for {len(stocks)} |")
