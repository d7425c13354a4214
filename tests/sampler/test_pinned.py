"""A few seeded epochs of each sampler, so that no edit changes the draws unnoticed.

The names in `random.branch` are hashed into the keys, so renaming one fails this test. When the
draws are meant to change, say so in the docs, and run:

    PYTHONPATH=tests python tests/sampler/test_pinned.py
"""

import json
from pathlib import Path

import numpy as np
import pytest
from support import CASES, SMALL, WITH_HMC, case_events, case_prior, settings, three_days

import jhpp
from jhpp._poisson.fitting.bare import start_chains

PINNED = Path(__file__).with_name("pinned.json")
EPOCHS = 4
ROUNDING = 1e-4
"""Processors differ in the last digits of float32, which the HMC move's steps magnify."""


def state_after(epochs, events, prior=SMALL, plan=None, **changes):
    [chain] = start_chains(events, prior, settings(seed=5, warmup=2, **changes), plan=plan)
    state = chain.run_to(epochs).fetch_state()
    found = {
        "assignments": state.assignments[:200],
        "tables": state.n_tables,
        "dishes": state.dishes[: state.n_dishes],
        "weights": np.exp(state.weights[0].dishes[0, : state.n_dishes]),
        "concentrations": np.concatenate(state.log_concentrations),
        "step sizes": state.tuning.log_step_size,
    }
    if epochs:
        draws = chain.take_batch().draws
        found |= {"totals": draws.totals, "log likelihood": draws.log_likelihood}
    return {name: np.ravel(values).tolist() for name, values in found.items()}


RUNS = {
    "collapsed": lambda: state_after(EPOCHS, three_days()),
    "collapsed, hmc": lambda: state_after(EPOCHS, three_days(), component_step="hmc"),
    "collapsed, tree": lambda: state_after(EPOCHS, case_events(CASES[2]), case_prior(CASES[2])),
    "paper": lambda: state_after(EPOCHS, three_days(), sampler="paper"),
    "accelerated": lambda: state_after(EPOCHS, three_days(), plan=WITH_HMC, sampler="accelerated"),
    "the start on busy days": lambda: state_after(
        0, jhpp.simulate(like="irbt"), jhpp.Prior(), sampler="accelerated"
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_the_draws_are_those_that_were_pinned(name):
    found = RUNS[name]()
    for quantity, expected in json.loads(PINNED.read_text())[name].items():
        np.testing.assert_allclose(found[quantity], expected, ROUNDING, ROUNDING, err_msg=quantity)


if __name__ == "__main__":
    pinned = json.loads(
        json.dumps({name: run() for name, run in RUNS.items()}),
        parse_float=lambda text: float(f"{float(text):.7g}"),
    )
    lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in pinned.items())
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
