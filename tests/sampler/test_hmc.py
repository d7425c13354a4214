"""The glide's parts, at sizes that the exact cases never reach."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from bare import start_chains
from jax.flatten_util import ravel_pytree
from jax.scipy import special as jspecial
from jax.scipy import stats as jstats
from scipy import special, stats
from support import SMALL, one_chain, settings, trades_of

import jhpp
from jhpp._jaxext import random
from jhpp._poisson.kernels.gibbs.assignments import draw_scored_assignments
from jhpp._poisson.kernels.gibbs.logits import build_logits, dish_densities
from jhpp._poisson.kernels.gibbs.slices import draw_slices
from jhpp._poisson.kernels.hmc import kernel
from jhpp._poisson.kernels.hmc.active_set import draw_active_set, log_prob_broad
from jhpp._poisson.kernels.hmc.gradient import surrogate_grad
from jhpp._poisson.kernels.hmc.gridded import grid_trades
from jhpp._poisson.kernels.hmc.integrator import IntegratorState, leapfrog
from jhpp._poisson.kernels.hmc.logdensity import values_and_log_prior
from jhpp._poisson.kernels.hmc.transforms import Position, from_unconstrained, to_unconstrained
from jhpp._poisson.setup.capacity import Capacity
from jhpp._poisson.setup.gridding import GridResolution
from jhpp._poisson.setup.plan import SamplerPlan
from jhpp._poisson.setup.tiling import tile_trades

pytestmark = pytest.mark.usefixtures("x64")

KEY = np.uint64(3)


def test_the_coordinates_and_their_jacobian():
    log_rates = jnp.array([-3.0, -3, 0, -2])
    logs = jnp.array([[3.0, -9], [1, 8], [-1, -70], [2, -80]])
    x = to_unconstrained(logs, log_rates)
    back, log_jacobian = from_unconstrained(x, log_rates)
    np.testing.assert_allclose(back, logs, rtol=1e-9)
    slopes = jax.jacfwd(lambda x: from_unconstrained(x, log_rates)[0].sum(1))(x)
    np.testing.assert_allclose(np.linalg.slogdet(slopes.transpose(2, 0, 1))[1], log_jacobian, 1e-6)


def test_a_trajectory_is_reversible_and_keeps_volume_under_any_force():
    rng = np.random.default_rng(0)
    points = [Position(*(rng.normal(size=(rows, 3)) for rows in (2, 4, 1))) for _ in range(2)]
    start, unravel = ravel_pytree(IntegratorState(*points))
    mixing = rng.normal(size=(21, 21))

    def grad_fn(position):
        flat, back = ravel_pytree(position)
        return back(jnp.sin(mixing @ flat))

    @jax.jit
    def there_and_turn(z):
        above_slice = jnp.array([[True, True, False], [True] * 3])
        end = leapfrog(unravel(z), grad_fn, above_slice, jnp.ones(4), 0.4, jnp.asarray(6))
        return ravel_pytree(
            IntegratorState(end.position, jax.tree.map(jnp.negative, end.momentum))
        )[0]

    end = there_and_turn(start)
    assert np.abs(end - start)[:21].mean() > 0.2
    np.testing.assert_allclose(there_and_turn(end), start, atol=1e-5)  # the scales are float32
    assert np.linalg.slogdet(jax.jacfwd(there_and_turn)(start))[1] == pytest.approx(0, abs=1e-5)


def test_the_force_on_the_mesh_is_the_slope_on_the_free_trades():
    events = jhpp.simulate(like="pzza")
    events = jhpp.Events.from_arrays(events.times[:3], [q * q for q in events.sizes[:3]])
    plan = SamplerPlan(512, 0, GridResolution(64, free=8, loose=4, tolerance=0.1))
    [chain] = start_chains(events, SMALL, settings(sampler="accelerated"), plan=plan)
    trades, places, model = (
        chain.problem.target.trades,
        chain.problem.places,
        chain.problem.target.hyper,
    )
    t, q = np.concatenate(events.times), np.concatenate(events.sizes)
    day = np.repeat(range(3), list(map(len, events.times)))

    @jax.jit
    def both_slopes(state):
        state, slices, _ = draw_slices(KEY, state, trades, model)
        grid, totals = trades.grid, jnp.log(trades.day_counts.astype(float))[:, None]
        chosen = draw_active_set(
            KEY, state.dishes, totals + slices.log_excess, slices.above_slice, grid
        )
        block = kernel._active_block(state, trades, slices, chosen)
        given, start = kernel._condition(KEY, block, totals, chosen.threshold, grid, model)
        _, slices, free = block

        def exact(point):
            (log_excess, logs, _), log_prior = values_and_log_prior(point, given)
            alpha, beta, r, tau = jnp.exp(logs)
            terms = jstats.beta.logpdf(t[:, None], alpha, beta)
            terms += jstats.nbinom.logpmf(q[:, None] - 1, r, 1 / (1 + tau))
            terms += jnp.where((places == slices.owners[day])[:, None], 0, log_excess[day])
            terms = jnp.where(given.above_slice[day], terms, -1e30)
            return log_prior + jspecial.logsumexp(terms, 1).sum(where=free.ravel()[places])

        point, features = start.position, grid_trades(trades, grid, free, slices.owning)
        return (
            surrogate_grad(point, given, features, grid.knots),
            jax.grad(exact)(point),
            free.sum(),
        )

    on_mesh, exact, free = both_slopes(jax.device_put(chain.state))
    assert 0.2 * len(t) < free < len(t)
    for one, other in zip(on_mesh, exact, strict=True):
        assert np.abs(other).max() > 1
        np.testing.assert_allclose(one, other, rtol=0.01, atol=0.05)


def test_the_fullest_broad_dishes_are_free():
    grid = SimpleNamespace(free=2, limits=jnp.log(jnp.array([100.0, 1.0])))
    dishes = jnp.log(jnp.array([[2, 2], [50, 50], [1e4, 1e4], [3, 1], [1, 3], [1, 1.0]]))
    log_excess = jnp.log(jnp.array([[1e-6, 1e9, 1e9, 1e6, 1e3, 1e9]]))
    above_slice = jnp.arange(6)[None] < 5
    draw = jax.vmap(lambda key: draw_active_set(key, dishes, log_excess, above_slice, grid).slots)
    sets, counts = np.unique(draw(random.key_grid(KEY, 4000)), axis=0, return_counts=True)
    np.testing.assert_array_equal(sets, [[1, 3], [3, 4]])
    assert np.exp(log_prob_broad(dishes.T, grid.limits))[1] == pytest.approx(0.5)
    assert stats.binomtest(counts[0], 4000).pvalue > 1e-4


@pytest.mark.parametrize("shift", [0, -3000, 3000])
def test_scored_assignments(shift):
    """One dish gives every trade about e^−3000. With a shift, all weights are past float32's."""
    t = np.random.default_rng(0).uniform(0.6, 0.9, 4000)
    trades, places = tile_trades(trades_of([t]))
    theta, weights = np.array([[2, 3000], [3, 1], [1, 1.0]]), np.log([[0.2, 0.5, 0.3]]) + shift
    state = one_chain(jhpp.Events.from_arrays([[0.5]]), capacity=Capacity(3, 0)).state
    state = state._replace(dishes=jnp.log(theta), n_dishes=jnp.int32(3))
    trades = jax.device_put(trades)
    logits = build_logits(dish_densities(state, trades), weights, np.ones((1, 3), bool), True)
    free = trades.live() & (trades.log_t > np.log(0.7))
    assignments, scores = jax.jit(draw_scored_assignments)(KEY, trades, logits, free)
    logs = (stats.beta.logpdf(t[:, None], *theta.T) + weights)[t > 0.7]
    assert scores.sum() == pytest.approx(special.logsumexp(logs, 1).sum(), abs=0.01)
    assignments = np.asarray(assignments).ravel()[places][t > 0.7]
    chances = special.softmax(logs, 1)[:, 1]
    assert (assignments > 0).all()
    assert abs((assignments == 1).sum() - chances.sum()) < 4 * np.sqrt(chances @ (1 - chances))
