"""Single steps against their conditional distributions, at sizes that tiny data never reaches."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats
from support import PValue, assert_holds, one_chain, trades_of

import jhpp
from jhpp._jaxext import random
from jhpp._jaxext.words import constant
from jhpp._poisson.kernels.gibbs.assignments import draw_assignments, log_densities
from jhpp._poisson.kernels.gibbs.components import draw_components
from jhpp._poisson.kernels.gibbs.logits import build_logits, dish_densities
from jhpp._poisson.kernels.gibbs.slices import draw_owners
from jhpp._poisson.kernels.gibbs.statistics import Statistics, Times, tally_sizes, tally_times
from jhpp._poisson.kernels.gibbs.tables import draw_table_counts
from jhpp._poisson.model.densities import TIME_EPS
from jhpp._poisson.setup.capacity import Capacity
from jhpp._poisson.setup.tiling import spread, tile_trades

pytestmark = pytest.mark.usefixtures("x64")

KEY = np.uint64(3)
LONG = pytest.mark.long


def fits_counts(counts, chances):
    """A chi-squared test, with the rare outcomes pooled."""
    expected = chances * counts.sum()
    rare = expected < 10
    rare[expected.argsort()[: rare.sum() + 1]] = True
    pooled = [np.append(x[~rare], x[rare].sum()) for x in (counts, expected)]
    return stats.chisquare(*pooled).pvalue > 1e-4


@pytest.mark.parametrize(
    ("customers", "mass"),
    [(2, 0.7), (33, 2.0), (34, 30.0), (1000, 0.4), (3000, 6.0), (5000, 0.01), (200, 1e4)],
)
def test_table_counts(customers, mass):
    chances = np.eye(1, customers + 1)[0]
    for seated in range(customers):
        opens = mass / (mass + seated)
        chances = chances * (1 - opens) + np.roll(chances, 1) * opens
    counts = jnp.tile(jnp.array([customers, 0, 1], jnp.int32), (20_000, 1))
    tables = np.asarray(
        jax.jit(draw_table_counts)(KEY, counts, jnp.full(counts.shape, np.log(mass)))
    )
    assert fits_counts(np.bincount(tables[:, 0], minlength=customers + 1), chances)
    assert (tables[:, 1:] == [0, 1]).all()


def test_the_first_customer_opens_a_table_when_the_mass_underflows():
    assert draw_table_counts(KEY, jnp.array([[50]], jnp.int32), jnp.array([[-1e30]])) == 1


@pytest.mark.parametrize(
    ("block_shape", "precise", "sliced"),
    [((32, 64), False, False), ((256, 8), True, False), ((1024, 1), False, True)],
)
def test_the_pass_over_trades(block_shape, precise, sliced):
    """Many copies of four trades choose among 40 dishes, which is more than two groups."""
    rng, copies, slots = np.random.default_rng(0), 20_001, 40
    kinds = [(0, 0.2, 1), (0, 0.7, 9), (1, 0.2, 1), (1, 0.99, 300)]
    times, sizes = (
        [np.repeat([k[j] for k in kinds if k[0] == d], copies) for d in (0, 1)] for j in (1, 2)
    )
    trades, places = tile_trades(trades_of(times, sizes), block_shape)
    trades = jax.device_put(trades)
    theta = rng.gamma([2, 2, 1, 2], [1.5, 1.5, 0.3, 20], (slots, 4))
    weights, above_slice = (
        np.log(rng.dirichlet(np.ones(slots), 2)),
        rng.random((2, slots)) < [[0.9], [0.3]],
    )
    state = one_chain(jhpp.simulate(days=2, trades=3), capacity=Capacity(slots, 0)).state
    state = state._replace(dishes=jnp.log(theta), n_dishes=jnp.int32(slots))
    logits = build_logits(dish_densities(state, trades), weights, above_slice, precise, sliced)
    slices = jnp.full(trades.log_t.shape, -4.0) if sliced else None
    drawn = np.asarray(jax.jit(draw_assignments)(KEY, trades, logits, slices)).ravel()[places]

    total = np.zeros(2)
    for chosen, (day, t, q) in zip(drawn.reshape(4, -1), kinds, strict=True):
        logs = stats.beta.logpdf(t, *theta.T[:2]) + stats.nbinom.logpmf(
            q - 1, theta[:, 2], 1 / (1 + theta[:, 3])
        )
        allowed = above_slice[day] & (weights[day] > -4 if sliced else True)
        logs = np.where(allowed, logs + (0 if sliced else weights[day]), -np.inf)
        assert allowed[chosen].all()
        assert fits_counts(np.bincount(chosen, minlength=slots), special.softmax(logs))
        total[day] += copies * special.logsumexp(logs)
    if not sliced:
        np.testing.assert_allclose(jax.jit(log_densities)(trades, logits), total, rtol=1e-6)


@pytest.mark.parametrize("block_shape", [(16, 1), (16, 2), (4, 8)])
def test_owners_are_uniform_in_their_dish(block_shape):
    """The wider tiles hold unequal numbers of the dish's trades."""
    trades, places = tile_trades(
        trades_of([np.linspace(0, 1, 9), np.array([])], [np.arange(9) % 2 + 1, np.array([], int)]),
        block_shape,
    )
    assignments = spread(
        np.array([0, 1, 0, 0, 1, 2, 1, 1, 0], np.int32), places, trades.log_t.shape
    )
    given = {"assignments": assignments, "dish": jnp.array([0, 0]), "counts": jnp.array([4, 0])}
    draw = partial(draw_owners, trades=jax.device_put(trades), **given)
    owners = np.asarray(jax.vmap(draw)(random.key_grid(KEY, 6000)))
    found, counts = np.unique(owners[:, 0], return_counts=True)
    assert set(found) == set(places[[0, 2, 3, 8]])
    assert stats.chisquare(counts).pvalue > 1e-4
    assert (owners[:, 1] < 0).all()


def times_of(t):
    """The fields of `Times`, by their definitions."""
    centre = special.logit(t).mean()
    mean = special.expit(centre)
    return len(t), centre, (special.rel_entr(mean, t) + special.rel_entr(1 - mean, 1 - t)).mean()


@pytest.mark.parametrize(("has_64_bits", "rounding"), [(True, 1e-9), (False, 1e-5)])
def test_statistics_count_every_trade_once(has_64_bits, rounding):
    events, rng = jhpp.simulate(days=4, trades=2000), np.random.default_rng(0)
    trades, places = tile_trades(trades_of(events.times, events.sizes))
    t, q = np.concatenate(events.times).clip(TIME_EPS, 1 - TIME_EPS), np.concatenate(events.sizes)
    day = np.repeat(range(4), list(map(len, events.times)))
    dish = np.where(np.abs(t - np.median(t)) < 0.02, 4, rng.integers(4, size=len(t)))
    counts, histogram = np.zeros((4, 5)), np.zeros((5, len(trades.sizes)))
    np.add.at(counts, (day, dish), 1)
    np.add.at(histogram, (dish, np.unique(q, return_inverse=True)[1]), 1)
    with jax.enable_x64(has_64_bits):
        tiles = jax.device_put((trades, spread(dish, places, trades.log_t.shape)))
        found, times = tally_times(*tiles, 5)
        np.testing.assert_array_equal(tally_sizes(*tiles, found.sum(0, dtype="i4")), histogram)
    np.testing.assert_array_equal(found, counts)
    expected = np.transpose([times_of(t[dish == k]) for k in range(5)])
    np.testing.assert_allclose(times[:2], expected[:2], rounding, rounding)
    np.testing.assert_allclose(times.spread, expected[2], rounding)


@pytest.mark.parametrize(
    ("step", "has_64_bits"),
    [("slice", True), ("hmc", True), ("slice", False), pytest.param("hmc", False, marks=LONG)],
)
def test_components_with_a_million_trades(step, has_64_bits):
    """Many copies of one large dish must spread as its posterior does, which is nearly normal."""
    rng, n, copies, truth = np.random.default_rng(0), 10**6, 400, np.array([30, 4, 0.4, 12.0])
    t, x = rng.beta(*truth[:2], n), rng.negative_binomial(truth[2], 1 / (1 + truth[3]), n)
    chain = one_chain(jhpp.Events.from_arrays([t], [x + 1]), capacity=Capacity(copies, 0))
    trades, model = chain.problem.target.trades, chain.problem.target.hyper
    values, counts = np.unique(x, return_counts=True)
    sums = np.array([n, np.log(t).sum(), np.log1p(-t).sum()])
    histogram = np.pad(counts, (0, len(trades.sizes) - len(counts)))
    times = Times._make(np.full(copies, float(x)) for x in times_of(t))
    statistics = Statistics(times, np.tile(histogram, (copies, 1)))
    dishes = np.tile(np.log(truth), (copies, 1))
    start = chain.state._replace(dishes=dishes, n_dishes=np.int32(copies))
    arrays = jax.device_get((start, statistics, trades, model))

    @jax.jit
    def sweeps(seed, start, *given):
        def sweep(epoch, state):
            key = random.fold_in(constant(int(KEY)), seed, epoch)
            return draw_components(key, state, *given, step, False)[0]

        return jax.lax.fori_loop(0, 40, sweep, start).dishes

    def forty_steps(seed):
        with jax.enable_x64(has_64_bits):
            return np.asarray(sweeps(seed, *arrays), float)

    def log_posterior(logs):
        alpha, beta, r, tau = theta = jnp.exp(logs)
        fit = (
            alpha * sums[1]
            + beta * sums[2]
            - n * (sum(map(jax.lax.lgamma, (alpha, beta))) - jax.lax.lgamma(alpha + beta))
        )
        fit += counts @ jax.scipy.stats.nbinom.logpmf(values, r, 1 / (1 + tau))
        return fit + logs.sum() - theta @ jnp.array([0.05, 0.05, 1, 0.05])

    slope, curvature = jax.jit(jax.grad(log_posterior)), jax.jit(jax.hessian(log_posterior))

    def trial(seed, scale):
        draws = np.concatenate([forty_steps(seed + x) for x in range(scale)])
        centre = draws.mean(0)
        precision = -curvature(centre)
        mode = centre + np.linalg.solve(precision, slope(centre))
        distances = np.einsum("ki,ij,kj->k", draws - mode, precision, draws - mode)
        return {"distances": PValue(stats.kstest(distances, stats.chi2(4).cdf).pvalue)}

    assert_holds(trial)
