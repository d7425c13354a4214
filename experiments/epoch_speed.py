"""A collapsed epoch beside the Numba yardstick's, on one core, and where the epoch's time goes.

Our chain is warmed up, and the yardstick is then put in the same state. The two take turns, so
that a busy machine slows both.
"""

from functools import partial

import jax
import numpy as np
import yardstick
from bare import start_chains
from common import load, seconds, use_cores

import jhpp
from jhpp._inference.chain import Chain
from jhpp._inference.run_state import Settings
from jhpp._jaxext.compiling import LONG_RUN, tuned_jit
from jhpp._poisson.kernels.gibbs import assignments, logits, statistics, sticks, weights
from jhpp._poisson.kernels.gibbs.components import draw_components
from jhpp._poisson.kernels.gibbs.slices import draw_least_slices, draw_owners
from jhpp._poisson.model.franchise import seat_customers

WARMUP, TURNS, EPOCHS_A_TURN = 300, 7, 5


def yardstick_at(chain: Chain, events: jhpp.Events, prior: jhpp.Prior) -> yardstick.Chain:
    """The yardstick with our dishes and concentrations, and tables drawn given them."""
    state, rng = chain.fetch_state(), np.random.default_rng(0)
    times = [day.clip(1e-12, 1 - 1e-12) for day in events.times]
    other = yardstick.Chain(list(zip(times, events.sizes, strict=True)), vars(prior))
    other.K = int(state.n_dishes)
    other.theta[: other.K] = np.exp(state.dishes[: other.K])
    other.conc[:] = np.exp(np.concatenate(state.log_concentrations))
    for day, (start, stop) in enumerate(zip(other.start, other.start[1:], strict=False)):
        opened = 0
        for dish in np.unique(state.assignments[start:stop]):
            trades = start + np.flatnonzero(state.assignments[start:stop] == dish)
            mass = other.conc[day + 1] * np.exp(state.weights[0].dishes[0, dish])
            tables = opened + seat_customers(rng, len(trades), mass)
            other.table[trades], other.dish[day, tables], opened = tables, dish, tables.max() + 1
        other.n_tables[day] = opened
    other.step()  # compiles
    return other


def profile(chain: Chain) -> dict[str, float]:
    """Seconds for each step, compiled on its own."""
    trades, hyper = chain.problem.target.trades, chain.problem.target.hyper
    key, state, times = chain.key, chain.state, {}
    precise = state.is_precise

    def step(name, function, *arguments):
        call = partial(tuned_jit(function, LONG_RUN).jitted("cpu"), *arguments)
        result = jax.block_until_ready(call())
        runs = [seconds(lambda: jax.block_until_ready(call())) for _ in range(TURNS)]
        times[name] = times.get(name, 0) + np.median(runs)
        return result

    def extend(key, state, hyper, min_slices):
        return sticks.add_dishes(key, state, hyper, len(hyper.parents), min_slices)

    def build_logits(state, min_slices):
        logs = state.weights[-1].dishes
        above_slice = state.live & (logs > min_slices[:, None])
        return logits.build_logits(logits.dish_densities(state, trades), logs, above_slice, precise)

    min_slices, dish = step("slices", draw_least_slices, key, state)
    counts = np.take_along_axis(np.asarray(state.counts), np.asarray(dish)[:, None], 1)[:, 0]
    step("slices", draw_owners, key, trades, state.assignments, dish, counts)
    wider, _ = step("new dishes", extend, key, state, hyper, min_slices)
    choices = step("logits", build_logits, wider, min_slices)
    step("pass over trades", assignments.draw_assignments, key, trades, choices)
    state, sums, _ = step(
        "statistics", statistics.drop_empty_dishes, state, trades, state.assignments
    )
    move = partial(draw_components, component_step="slice", adapting=False)
    step("components", move, key, state, sums, trades, hyper)
    step("tables and weights", weights.refresh_tree, key, chain.state, hyper)
    return times


def row(source: str) -> dict[str, str]:
    use_cores(1)
    events, prior = load(source)[1], jhpp.Prior()
    [chain] = start_chains(events, prior, Settings(1, 10**9, 1, 0, "collapsed", "slice", True))
    chain.run_to(WARMUP)
    other, ratios = yardstick_at(chain, events, prior), []
    for _ in range(TURNS):
        ours = seconds(lambda: chain.run_to(chain.epoch + EPOCHS_A_TURN)) / EPOCHS_A_TURN
        ratios.append(seconds(other.step) / ours)
    with jax.enable_x64(True):
        times = profile(chain)
    return {
        "Dishes": f"{chain.state.n_dishes}, {other.K}",
        "Faster by": f"{np.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})",
        **{step: f"{time / sum(times.values()):.0%}" for step, time in times.items()},
    }
