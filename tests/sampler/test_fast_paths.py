"""Each jitted form of the density, against the plain one in `model/log_density.py`."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from joint import DEEP, FLAT, PRIOR, draw_joint
from scipy import special, stats
from support import WITH_HMC, chain_from, settings

import jhpp
from jhpp._data.tree import Tree
from jhpp._poisson.kernels.gibbs import conditionals
from jhpp._poisson.kernels.gibbs.logits import build_logits, dish_densities
from jhpp._poisson.kernels.gibbs.slices import draw_slices
from jhpp._poisson.kernels.gibbs.statistics import drop_empty_dishes
from jhpp._poisson.kernels.hmc import kernel
from jhpp._poisson.kernels.hmc.active_set import ActiveSet, log_prob_broad, log_prob_ranked
from jhpp._poisson.kernels.hmc.integrator import IntegratorState
from jhpp._poisson.kernels.hmc.transforms import Position, constrain, from_unconstrained
from jhpp._poisson.model import log_density as model
from jhpp._poisson.model.densities import TimeTerms
from jhpp._poisson.model.theta import Theta
from jhpp._poisson.setup.capacity import Capacity, with_capacity

pytestmark = pytest.mark.usefixtures("x64")

KEY = np.uint64(3)
SLOTS = 32
either_way = pytest.mark.parametrize("sizes", [True, False], ids=["sizes", "no sizes"])


def drawn(groups=FLAT, sizes=True):
    """Events, and a chain that stands at the parameters that they were drawn from."""
    counts = np.resize([30, 20, 10], len(groups))
    rng = np.random.default_rng(0)
    draws = (draw_joint(rng, groups, counts, False) for _ in range(100))
    state, events = next(draw for draw in draws if draw[0].n_dishes > 2)
    if not sizes:
        events = jhpp.Events.from_arrays(events.times, None, groups)
        state = state._replace(dishes=state.dishes[:, :2], log_rates=state.log_rates[:2])
    state = with_capacity(state, Capacity(SLOTS, 0))
    return events, chain_from(state, events, PRIOR, settings(), WITH_HMC)


def theta_of(state):
    return Theta(*np.exp(state.dishes[: state.n_dishes]).T)


def flat(events):
    return np.concatenate(events.times), np.concatenate(events.sizes) if events.has_sizes else None


@either_way
def test_the_recorded_log_likelihood(sizes):
    """It is that of the occupied dishes, with their weights scaled to sum to 1."""
    events, chain = drawn(sizes=sizes)
    state, problem = chain.fetch_state(), chain.problem
    draw = jax.jit(problem.sampler.record)(KEY, chain.state, problem.target)
    weights = special.softmax(state.weights[-1].dishes[:, : state.n_dishes], 1)
    parameters = model.Parameters(theta_of(state), [weights], [], None, np.asarray(draw.totals))
    expected = model.log_likelihood(parameters, events)
    np.testing.assert_allclose(draw.log_likelihood, expected, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("sizes", "precise", "rounding"), [(True, True, 1e-9), (False, False, 1e-4)]
)
def test_the_assignment_logits(sizes, precise, rounding):
    events, chain = drawn(sizes=sizes)
    state, trades = chain.fetch_state(), chain.problem.target.trades
    weights = state.weights[-1].dishes
    allowed = (np.arange(SLOTS) < state.n_dishes) & ~np.eye(3, SLOTS, dtype=bool)
    build = jax.jit(lambda x: build_logits(dish_densities(x, trades), weights, allowed, precise))
    logits = jax.device_get(build(chain.state))
    for day, (t, q) in enumerate(zip(events.times, events.sizes, strict=True)):
        slots = logits.slot[day, : logits.length[day]]
        assert sorted(slots) == np.flatnonzero(allowed[day]).tolist()
        row = TimeTerms(*logits.times[:, day, : len(slots)])
        size = [list(np.asarray(trades.sizes)).index(x - 1) for x in q] if sizes else [0] * len(t)
        found = row.offset + logits.size_logpmf[logits.dish[day, : len(slots)]][:, size].T
        found = found + np.outer(np.log(t), row.alpha_minus_1)
        found += np.outer(np.log1p(-t), row.beta_minus_1)
        expected = model.log_trade_density(theta_of(state), t, q)[:, slots] + weights[day, slots]
        np.testing.assert_allclose(found, expected, rtol=0, atol=rounding)


def log_determinant(function, x):
    """Of the Jacobian, by central differences."""
    steps = 1e-5 * np.eye(len(x))
    return np.linalg.slogdet([(function(x + h) - function(x - h)) / 2e-5 for h in steps])[1]


@either_way
@pytest.mark.parametrize("floor", [0.0, 6.0])
def test_a_components_conditional(sizes, floor):
    """Up to a constant, it is the plain density of θ times the Jacobian of its coordinates."""
    events, chain = drawn(sizes=sizes)
    (trades, hyper, _), before = chain.problem.target, chain.fetch_state()
    state, statistics, moved_to = jax.jit(drop_empty_dishes)(
        chain.state, trades, chain.state.assignments
    )
    own = np.asarray(moved_to)[before.assignments] == 0
    t, q = (None if x is None else x[own] for x in flat(events))
    base = conditionals.Base(hyper.base_shapes, jnp.exp(state.log_rates), jnp.asarray(floor))
    times = jax.tree.map(lambda x: x[0], statistics.times)

    @jax.jit
    def fast(x):
        found = conditionals.log_density_of_times(x[:2], times, base)
        if sizes:
            histogram = statistics.sizes[0].astype(float)
            lots = jnp.asarray((q - 1).sum(), float)
            found += conditionals.log_density_of_sizes(x[2], x[3], times.n, lots, base)
            found += conditionals.sum_log_binomials(x[3], histogram, trades.sizes, len(histogram))
        return found

    @jax.jit
    def values(x):
        x = jnp.asarray(x).at[1].set(jnp.log(jnp.exp(x[1]) + floor))
        return jnp.exp(conditionals.from_mean_precision(x))

    prior = replace(PRIOR, min_sharpness=floor)

    def plain(x):
        dish, rates = Theta(*np.asarray(values(x))[:, None]), Theta(*np.asarray(base.rates))
        found = model.log_trade_density(dish, t, q).sum()
        return found + model.log_base_density(dish, prior, rates)[0] + log_determinant(values, x)

    points = np.random.default_rng(0).normal(size=(6, len(base.rates)))
    expected = np.array([plain(x) for x in points])
    assert np.ptp(expected) > 10
    assert np.ptp([fast(x) for x in points] - expected) < 1e-6


@pytest.mark.parametrize(("groups", "sizes"), [(FLAT, True), (DEEP, False)], ids=["flat", "tree"])
def test_the_marginal_hmc_moves_log_density(groups, sizes):
    """The move shifts the dishes and the days' weights. `test_parents.py` has the parents' part.

    Its weights g are in trades: π times an independent gamma. Given each day's slice u, a trade
    weighs a dish by g − u, and the trade that owns the slice weighs all alike.
    """
    events, chain = drawn(groups, sizes)
    (trades, hyper, _), places = chain.problem.target, chain.problem.places
    totals = np.log([[len(day) + 2.0] for day in events.times])

    @jax.jit
    def condition(state):
        state, slices, _ = draw_slices(KEY, state, trades, hyper)
        active = ActiveSet(jnp.arange(SLOTS), state.n_dishes, jnp.asarray(1.0))
        block = kernel._active_block(state, trades, slices, active)
        return block, *kernel._condition(KEY, block, totals, active.threshold, trades.grid, hyper)

    block, given, start = condition(chain.state)
    state, tree = jax.device_get(block.state), Tree.of(groups)
    above, live, u = (np.asarray(x) for x in (given.above_slice, given.live, given.slices))
    masses = np.exp(
        state.log_concentrations[-1][:, None] + state.weights[-2].dishes[tree.parents[-1]]
    )
    day = np.repeat(np.arange(len(events)), [len(x) for x in events.times])
    is_owner = places == np.asarray(block.slices.owners)[day]

    @jax.jit
    def fast(position):
        end = IntegratorState(position, start.momentum)
        candidate = kernel._evaluate(KEY, block, trades, given, end)
        return candidate.scores.sum() + candidate.others

    @jax.jit
    def values(position):
        return constrain(position.weights)[0], from_unconstrained(position.dishes, state.log_rates)[
            0
        ]

    @jax.jit
    def being_active(log_excess, logs):
        ranked = log_prob_ranked(log_excess, above, given.threshold, given.shards)
        return (ranked + log_prob_broad(logs, given.limits)).sum(where=live)

    def plain(position):
        log_excess, logs = map(np.asarray, values(position))
        dishes, excess = Theta(*np.exp(logs[:, live])), np.exp(log_excess)
        weights = (above[day] * np.where(is_owner[:, None], 1, excess[day]))[:, live]
        found = special.logsumexp(model.log_trade_density(dishes, *flat(events)), 1, weights).sum()
        found += model.log_base_density(dishes, PRIOR, Theta(*np.exp(state.log_rates))).sum()
        found += stats.gamma.logpdf((u + excess)[above], masses[above]).sum()

        def unknowns(x):
            moved = jax.tree.map(np.array, position)
            moved.weights[above], moved.dishes[:, live] = (
                x[: above.sum()],
                x[above.sum() :].reshape(len(logs), -1),
            )
            log_excess, new_logs = map(np.asarray, values(moved))
            return np.exp(np.append(log_excess[above], new_logs[:, live]))

        x = np.append(position.weights[above], position.dishes[:, live])
        return found + being_active(log_excess, logs) + log_determinant(unknowns, x)

    rng, (weights, dishes, parents) = np.random.default_rng(0), jax.device_get(start.position)
    points = [
        Position(*(x + rng.normal(0, 0.3, x.shape) for x in (weights, dishes)), parents)
        for _ in range(4)
    ]
    expected = np.array([plain(x) for x in points])
    assert np.ptp(expected) > 1
    assert np.ptp(np.array([fast(x) for x in points]) - expected) < 1e-4
