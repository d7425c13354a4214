"""Compile the vectorized kernels for an H100, count their cost, and fail past the limits.

Run it by `make gpu-check`, which needs no GPU. An epoch is that of four chains together, in the
program that a fit compiles. It is kept as a draw, so it includes the pass for the log likelihood.
"""

import argparse
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd

import jhpp
from experiments.data import scaled_month
from experiments.gpu.cost import Cost, cost
from jhpp._api.fit import run_options
from jhpp._api.models import MODELS
from jhpp._bursty.kernels.target import log_density
from jhpp._bursty.model.cells import Cells
from jhpp._bursty.setup.guesses import first_guess
from jhpp._bursty.setup.inputs import Inputs
from jhpp._bursty.setup.mode import Mode
from jhpp._data.events import session_of
from jhpp._data.local_data import LocalData
from jhpp._data.tree import Tree
from jhpp._inference.chain import chains_of
from jhpp._inference.fit_mcmc import new_model
from jhpp._inference.loop import run_epochs
from jhpp._inference.precision import in_32_bits
from jhpp._inference.run_state import Settings
from jhpp._jaxext.compiling import TunedJit
from jhpp._jaxext.vectorizing import vectorized

CHAINS, GIB, MOST_GROWTH = 4, 2**30, 1.2


class Case(NamedTuple):
    """A measurement, with the most launches, round trips and GiB that it may have."""

    title: str
    measure: Callable[[], Cost]
    launches: int = 1000
    round_trips: int = 100
    gib: float = 2


class Called(Exception):
    """Carries a kernel's arguments out of the call that would have compiled it."""


def epoch(
    make_events: Callable[[], jhpp.Events],
    model: str = "poisson",
    first: int = 0,
    epochs: int = 1,
    **options: Any,
) -> Cost:
    """Return the mean cost of these epochs of a fit's chains, which start at epoch `first`."""
    events, kind = make_events(), MODELS[model]
    usual = {"sampler": None, "precision": "float32", "coarsen": 1, "chain_method": "vectorized"}
    chosen = usual | options | {"model": model, "component_step": "slice", "hierarchical": True}
    settings = Settings(CHAINS, 0, 1, 0, **chosen)
    given = new_model(
        kind, events, *kind.choose(events, None, settings), run_options(False, None, None)
    )
    start = given.start()
    states = [state._replace(epoch=np.int64(first)) for state in start.states]
    [chains] = chains_of(given.problem(start), given.settings, states, True)

    def refuse(_: TunedJit, *arguments: Any, sampler: Any) -> None:
        raise Called(partial(run_epochs, sampler=sampler), *arguments)

    try:
        with patch.object(TunedJit, "__call__", refuse), jax.enable_x64(chains.problem.has_64_bits):
            chains._call(first + epochs)
    except Called as called:
        with jax.enable_x64(chains.problem.has_64_bits), jax.default_matmul_precision("highest"):
            found = cost(*called.args)
    return found._replace(launches=found.launches / epochs, round_trips=found.round_trips / epochs)


def bursty_gradient(symbols: int, days: int) -> Cost:
    """Return the cost of four chains' gradients, on five-minute bars under 11 sectors."""
    rng, stamps = (
        np.random.default_rng(0),
        pd.date_range("2024-01-02 09:30", periods=78, freq="5min"),
    )
    one_day = jhpp.read_bars(pd.DataFrame({"symbol": "A", "timestamp": stamps, "volume": 100}))
    cells = replace(
        Cells.of(LocalData.of(one_day)),
        layout_of_day=np.zeros(symbols * days, int),
        amounts=rng.lognormal(8, 1, (1, symbols * days, len(stamps))),
    )
    tree = Tree.of(
        [(f"sector {x % 11}", f"stock {x}") for x in range(symbols) for _ in range(days)]
    )
    inputs = Inputs.of(cells, tree, session_of(one_day), 1, False, CHAINS)
    guess = first_guess(cells, tree.parents[-1], inputs.density).expansion
    whitening = inputs.whitening(Mode(guess, np.zeros(0), 0.0))
    positions = np.zeros((CHAINS, whitening.size), np.float32)
    gradients = jax.vmap(jax.value_and_grad(log_density), (0, None, None))
    with vectorized(), jax.default_matmul_precision("highest"):
        return cost(gradients, positions, *in_32_bits((inputs.rough, whitening)))


aapl, pzza = (partial(jhpp.simulate, like=name) for name in ("aapl", "pzza"))
busier, longer = (partial(scaled_month, name) for name in ("busier", "longer"))
collapsed = partial(epoch, sampler="collapsed")
CASES = {
    "busier": Case("Ten times its trades", partial(collapsed, busier), gib=8),
    "aapl": Case("Collapsed, the `aapl` preset", partial(collapsed, aapl)),
    "batches": Case("Default, `aapl` in batches of 600", partial(epoch, aapl, coarsen=600)),
    "accelerated": Case("Default, `pzza`", partial(epoch, pzza, first=8, epochs=4)),
    "longer": Case("Ten times its days", partial(collapsed, longer), gib=8),
    "bursty": Case("Bursty, `pzza`", partial(epoch, pzza, "bursty", epochs=4)),
    "universe": Case("A bursty gradient", partial(bursty_gradient, 3000, 120), 500, gib=8),
    "float64": Case("Collapsed in float64", partial(collapsed, aapl, precision="float64")),
    "paper": Case("The paper's sampler, `pzza`", partial(epoch, pzza, sampler="paper")),
}
"""The two largest are far apart, so that they are not in memory together."""

USUAL = list(CASES)[:-2]


def measure(name: str) -> Cost:
    return CASES[name].measure()


def failures(costs: dict[str, Cost]) -> list[str]:
    """Return a sentence for each count that is past its limit."""
    found = []
    for name, own in costs.items():
        case = CASES[name]
        most = case.launches
        if name in ("busier", "longer") and "aapl" in costs:
            most = min(most, MOST_GROWTH * costs["aapl"].launches)
        counts = {
            "launches": (own.launches, most),
            "round trips": (own.round_trips, case.round_trips),
            "GiB of temporary memory": (own.temporary_bytes / GIB, case.gib),
        }
        found += [
            f"{name} has {count:,.1f} {what}, where the limit is {limit:,.0f}."
            for what, (count, limit) in counts.items()
            if count > limit
        ]
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}")
    names, costs = parser.parse_args().cases or USUAL, {}
    print("| Case | Kernel | Launches | Round trips | Temporary memory |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name, own in zip(names, pool.map(measure, names), strict=True):
            costs[name] = own
            memory = f"{own.temporary_bytes / GIB:.2f} GiB"
            counts = f"{own.launches:,.0f} | {own.round_trips:,.0f} | {memory}"
            print(f"| {name} | {CASES[name].title} | {counts} |", flush=True)
    sys.exit("\n".join(failures(costs)) or 0)
