"""The jitted density against SciPy, and against the plain one."""

import jax
import numpy as np
import pytest
from bursty_support import (
    RNG,
    awkward_bars,
    awkward_trades,
    bars_of,
    draw_prior,
    model_of,
    plain_log_likelihoods,
    trades,
    volumes,
)
from scipy import special, stats

import jhpp
from jhpp._bursty.kernels import beta, samplers
from jhpp._bursty.kernels.target import from_position, in_precision, log_density
from jhpp._bursty.model import prior
from jhpp._bursty.setup import mode, rows
from jhpp._bursty.setup.guesses import first_guess
from jhpp._data import observations
from jhpp._data.cell_grid import day_in_cells, days_in_cells
from jhpp._inference.loop import Schedule, advance
from jhpp._jaxext.vectorizing import vectorized

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(("dtype", "error"), [("float32", 2e-3), ("float64", 1e-6)])
def test_the_beta_densities_and_their_slopes_are_scipys(dtype, error):
    rng = RNG(0)
    c, mean = np.exp(rng.uniform(-3, 10, 5000)), special.expit(rng.normal(0, 2, 5000))
    a, b, n = c * mean, c * (1 - mean), np.ceil(np.exp(rng.uniform(0, 13, 5000)))
    left, x = rng.binomial(n.astype(int), rng.beta(a, b)), rng.beta(a + 1, b + 1)
    p, q, psi = left / n, (n - left) / n, special.digamma
    cases = {
        beta.log_beta_binomial: (
            (p, q, n),
            special.betaln(a + left, b + n - left) + n * special.entr([p, q]).sum(0),
            psi([a + left, b + n - left]) - psi(c + n),
        ),
        beta.log_beta_density: (
            (x, 1 - x),
            (a + 0.5) * np.log(x) + (b + 0.5) * np.log1p(-x),
            np.log([x, 1 - x]),
        ),
    }
    for function, (data, value, slopes) in cases.items():
        both = jax.jit(jax.vmap(jax.value_and_grad(function, (0, 1))))
        found, by_shape = both(*(y.astype(dtype) for y in (a, b, *data)))
        np.testing.assert_allclose(found, value - special.betaln(a, b), 0, error)
        expected = (slopes - psi([a, b]) + psi(c)) * [a, b]
        np.testing.assert_allclose(np.multiply(by_shape, [a, b]), expected, 0, error)


def target_of(model):
    """Any whitening will do, so this one is not at the mode."""
    guess = first_guess(model.cells, model.tree.parents[-1], model.inputs.density).expansion
    rough = mode.Mode(guess._replace(slope=guess.slope + 0.5), np.zeros(0), 0.0)
    whitening = model.inputs.whitening(rough)
    return model.inputs.target(rough._replace(position=np.zeros(whitening.size)), whitening)


def plain_log_prior(model, drawn):
    hyper, tree = model.inputs.density.hyper, model.tree
    covariance = np.linalg.inv(hyper.scatter_root @ hyper.scatter_root.T)
    found = stats.multivariate_normal.logpdf(drawn.scatter, hyper.scatter_mean, covariance).sum()
    found += stats.norm.logpdf(drawn.scales, hyper.scales_mean, hyper.scales_deviation).sum()
    levels = np.split(drawn.curves, np.cumsum(tree.widths[:-2]), 1)
    deviations = np.sqrt(prior.variances(hyper.basis, drawn.scales))
    for depth, level in enumerate(levels):
        above = levels[depth - 1][:, tree.parents[depth - 1]] if depth else 0
        found += stats.norm.logpdf(level, above, deviations[:, depth, None]).sum()
    return found


def sparse_log():
    """Many days alike, so that one row stands for several."""
    times = [RNG(day).random(day % 4) for day in range(300)]
    return jhpp.Events.from_arrays(times, session=("10:00", "12:00"))


@pytest.mark.parametrize("make", [awkward_trades, awkward_bars, sparse_log])
def test_the_density_is_the_plain_posterior_times_the_jacobian(make):
    model = model_of(make())
    target, days = target_of(model), len(model.cells.layout_of_day)
    exact = target.density, in_precision(target.whitening, float)

    def flat(position):
        return jax.numpy.concatenate([x.ravel() for x in from_position(position, *exact)[0]])

    @jax.jit
    def everything(position):
        rough = jax.value_and_grad(log_density)(position, target.rough, target.whitening)
        parameters = from_position(position, *exact)[0]
        return *samplers.evaluate(position, target), parameters, jax.jacfwd(flat)(position), rough

    gaps, roundings = [], []
    for position in RNG(0).normal(0, 0.7, (3, target.whitening.size)):
        value, draw, parameters, jacobian, (rough, slope) = jax.device_get(everything(position))
        by_day = plain_log_likelihoods(model, jax.tree.map(lambda x: x[None], parameters))[:, 0]
        np.testing.assert_allclose(draw.log_likelihood[:days], by_day, 0, 1e-6)
        assert not draw.log_likelihood[days:].any()
        plain = by_day.sum() + plain_log_prior(model, parameters) + np.linalg.slogdet(jacobian)[1]
        gaps.append(value - plain)
        roundings.append(value - rough)
        step = 1e-6 * RNG(1).normal(size=len(position))
        change = (everything(position + step)[0] - everything(position - step)[0]) / 2
        assert slope @ step == pytest.approx(change, abs=1e-3 * 1e-6 * np.linalg.norm(slope))
    assert np.ptp(gaps) < 1e-4
    assert np.ptp(roundings) < 0.01


@pytest.mark.parametrize(
    ("make", "budget"), [(awkward_trades, 2**33), (awkward_bars, 2**33), (awkward_trades, 2**17)]
)
def test_the_vectorized_path_has_the_same_density_and_slope(make, budget, monkeypatch):
    monkeypatch.setattr(rows, "MEMORY_BUDGET", budget)
    found = []
    for method in ("parallel", "vectorized"):
        model = model_of(make(), chain_method=method)
        target = target_of(model)
        position = RNG(0).normal(0, 0.7, target.whitening.size)
        exact = target.density, in_precision(target.whitening, float)
        with vectorized(model.is_vectorized):
            by_day = jax.jit(samplers.evaluate)(position, target)[1].log_likelihood
            found.append([by_day, *jax.jit(jax.value_and_grad(log_density))(position, *exact)])
    assert (len(target.density.rows.left) > 1) == (budget < 2**30)
    for one, other in zip(*found, strict=True):
        np.testing.assert_allclose(one, other, 1e-9, 1e-9)


def test_the_unit_of_bars_changes_nothing():
    shares, coins = (model_of(bars_of(volumes() * unit)) for unit in (1, 1e-7))
    drawn = draw_prior(RNG(0), shares, 5)
    np.testing.assert_allclose(*(plain_log_likelihoods(x, drawn) for x in (shares, coins)), 1e-9)
    for one, other in zip(shares.inputs.density.rows, coins.inputs.density.rows, strict=True):
        assert one is other is None or np.allclose(one, other, 1e-9, 1e-12)


def test_more_trades_take_no_more_rows():
    few, many = (model_of(trades(per_day=n)).inputs.density.rows for n in (2000, 20_000))
    assert few.left.shape == many.left.shape


@pytest.mark.parametrize("make", [awkward_trades, awkward_bars])
def test_it_lowers_for_gpus_and_tpus(make):
    model = model_of(make())
    target, sampler = target_of(model), samplers.HMCSampler()
    guess = first_guess(model.cells, model.tree.parents[-1], target.density).expansion
    state = sampler.init(RNG(0), model.inputs.start(mode.Mode(guess, target.mode, 0.0)))
    traced = advance.jitted("cpu").trace(
        np.uint64(0), state, target, Schedule(*np.ones(3, np.int64)), sampler
    )
    for platform in ("cuda", "tpu"):
        text = traced.lower(lowering_platforms=(platform,)).as_text()
        assert "custom_call" not in text, "it calls the host, or one platform's own library"


def test_rows_in_parts_give_the_density_of_the_whole(monkeypatch):
    monkeypatch.setattr(rows, "_ROWS_A_BLOCK", 32)
    model = model_of(bars_of(volumes(days=30), [("X",), ("Y",)] * 15), method="mode")
    inputs, placement = model.inputs, model.placement
    guess = first_guess(model.cells, model.tree.parents[-1], inputs.density)
    whitening = inputs.whitening(mode.Mode(guess.expansion, np.zeros(0), 0.0))
    parts, position = placement.in_parts(inputs.rough), RNG(0).normal(0, 0.1, whitening.size)
    assert sum(bool(part.rows.weight.any()) for part in parts) > 1
    found, whole = (
        mode._Objective(x, whitening, placement).at(position)
        for x in (parts, [placement.split(inputs.rough)])
    )
    for one, other in zip(*map(jax.tree.leaves, (found, whole)), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("make", [awkward_trades, awkward_bars])
@pytest.mark.parametrize("minutes", [5, 10, 30])
def test_stacks_of_days_are_binned_as_each_day_is(make, minutes, monkeypatch):
    monkeypatch.setattr(observations, "_DAYS_A_STACK", 2)
    events, width, seen = make(), minutes * 60 * 10**9, []
    for stack in days_in_cells(events, range(len(events)), width):
        for day, amounts in zip(stack.days.tolist(), stack.amounts.swapaxes(0, 1), strict=True):
            edges, by_kind = day_in_cells(events, day, width)
            np.testing.assert_array_equal(stack.edges, edges)
            np.testing.assert_array_equal(amounts, list(by_kind.values()))
            seen.append(day)
    assert sorted(seen) == list(range(len(events)))
