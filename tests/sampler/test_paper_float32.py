"""The paper's model with precision="float32". `test_exact.py` and `test_joint.py` have more."""

import jax
import numpy as np
import pytest
from scipy import special
from support import (
    CASES,
    SMALL,
    VECTORIZED,
    Lowered,
    assert_holds,
    assert_same_draws,
    bursty_days,
    case_events,
    case_prior,
    default_model_of,
    exact_scores,
    has_64_bit_arrays,
    lower_instead,
    market,
    one_chain,
    three_days,
)

import jhpp
from jhpp._inference import loop, problem
from jhpp._poisson.fitting import limits
from jhpp._poisson.kernels.gibbs import conditionals
from jhpp._poisson.kernels.gibbs.statistics import Times

OPTIONS = {"sampler": "collapsed", "precision": "float32", "chains": 2, "progress": False}


@pytest.mark.parametrize(
    ("sampler", "step", "precision"),
    [
        ("accelerated", "slice", "float32"),
        ("paper", "hmc", "float32"),
        ("collapsed", "slice", "float64"),
    ],
    indirect=["sampler"],
)
@pytest.mark.usefixtures("x64")
def test_only_float64_programs_have_64_bit_arrays(sampler, step, precision, monkeypatch):
    lowering = lower_instead(loop.run_epochs, static_argnames="sampler")
    monkeypatch.setattr(problem, "advance", lowering)
    chain = one_chain(market(), sampler=sampler, component_step=step, precision=precision)
    with pytest.raises(Lowered) as epochs:
        chain.advance(1)
    assert has_64_bit_arrays(str(epochs.value)) == (precision == "float64")


def test_the_vectorized_program_for_a_tpu_has_no_64_bit_type(sampler, monkeypatch):
    monkeypatch.setattr(
        problem, "advance", lower_instead(loop.run_epochs, static_argnames="sampler")
    )
    with pytest.raises(Lowered) as epochs:
        one_chain(market(), sampler=sampler, **VECTORIZED).advance(1)
    assert not has_64_bit_arrays(str(epochs.value))


@pytest.mark.long
def test_an_exact_case():
    case = CASES[1]

    def trial(seed, scale):
        lengths = {"warmup": 200, "draws": 2500 * scale, "seed": seed}
        fit = jhpp.fit(case_events(case), case_prior(case), **lengths, **OPTIONS)
        return exact_scores(fit, case["exact"])

    assert_holds(trial)


def test_its_first_epochs_are_those_of_float64_to_rounding():
    """The two take the same random numbers."""
    one, other = (one_chain(three_days(), precision=x).run_to(3) for x in ("float32", "float64"))
    assert one.state.dishes.dtype == np.float32
    np.testing.assert_array_equal(one.fetch_state().assignments, other.fetch_state().assignments)
    assert_same_draws(one.take_batch(), other.take_batch(), 1e-3)


def test_it_is_saved_resumed_and_updated_in_float32(tmp_path):
    short, long = (jhpp.fit(three_days(), SMALL, warmup=5, draws=n, **OPTIONS) for n in (10, 30))
    short.save(tmp_path / "fit.nc")
    again = jhpp.load(tmp_path / "fit.nc").resume(20, progress=False)
    assert_same_draws(again._result.run.batch, long._result.run.batch)
    updated = again.update(jhpp.simulate(SMALL, days=1, trades=5), progress=False)
    assert "float32" in str(updated)
    dishes = updated._result.run.states[0].dishes
    np.testing.assert_array_equal(dishes, dishes.astype(np.float32))


@pytest.mark.long
def test_three_devices_agree_with_one():
    one, three = (
        jhpp.fit(market(), SMALL, warmup=0, draws=3, devices=n, **OPTIONS) for n in (1, 3)
    )
    assert_same_draws(one._result.run.batch, three._result.run.batch, 1e-3)


@jax.jit
def conditional(x, times, histogram, sizes):
    gammas = jax.numpy.array([[1.0] * 4, [1e-6] * 4])
    base, lots = conditionals.Base(*gammas, jax.numpy.zeros(())), histogram @ sizes
    found = conditionals.log_density_of_times(x[:2], times, base)
    found += conditionals.log_density_of_sizes(x[2], x[3], times.n, lots, base)
    return found + conditionals.sum_log_binomials(x[3], histogram, sizes, len(sizes))


@pytest.mark.parametrize(
    "theta", [(1, 1, 0.3, 5), (30, 4, 2, 0.1), (0.2, 40, 0.02, 30), (2e5, 1e5, 20, 1)], ids=str
)
def test_the_bound_on_rounding_holds(theta):
    """Across the posterior of a dish of a million trades. Nor is it far too cautious."""
    rng, n, (a, b, r, tau) = np.random.default_rng(0), 10**6, theta
    centre = special.digamma(a) - special.digamma(b)
    spread = special.digamma(a + b) - special.digamma(b) - np.logaddexp(0, centre)
    sizes = rng.negative_binomial(r, 1 / (1 + tau), n).clip(max=255)
    data = (
        Times(*np.repeat([[n], [centre], [spread]], 200, 1)),
        np.tile(np.bincount(sizes, minlength=256), (200, 1)),
        np.arange(256),
    )
    steps = np.array([np.sqrt(1 / a + 1 / b), 1, 1, 1]) / np.sqrt(n)
    x = (np.log([a / b, a + b, r * tau, r]) + steps * rng.normal(size=(200, 4))).T
    given = jax.tree.map(np.float32, (x, *data))
    with jax.enable_x64(True):
        exact = np.asarray(conditional(*jax.tree.map(np.float64, given)))
    noise = np.std(np.asarray(conditional(*given)) - exact)
    assert noise < limits.rounding(np.log([theta]), np.array([n]))[0] < 20 * noise


def test_a_fit_stops_once_it_is_rounded_too_coarsely(monkeypatch):
    """As if float32 had a tenth of its digits."""
    monkeypatch.setattr(limits, "_STEP", 0.2)
    with pytest.raises(jhpp.InputError, match=r'cannot be trusted.*trades.*precision="float64"'):
        jhpp.fit(three_days(), SMALL, warmup=5, draws=10, **OPTIONS)


@pytest.mark.parametrize(
    ("dish", "trades", "cause"),
    [([1, 1, 0, 1], 10**7, "10,000,000 trades"), ([1, 1, 36, -36], 5, "parameter passed")],
)
def test_what_float32_cannot_be_trusted_with(dish, trades, cause):
    state = one_chain(three_days()).fetch_state()._replace(n_dishes=np.array(1))
    ones = np.ones_like(state.dishes)
    limits.refuse_rounding(state._replace(dishes=ones), np.full(len(ones), 1000))
    with pytest.raises(jhpp.InputError, match=cause):
        limits.refuse_rounding(state._replace(dishes=ones * dish), np.full(len(ones), trades))


@pytest.mark.parametrize(("backend", "expected"), [("gpu", "float64"), ("tpu", "float32")])
def test_a_gpu_takes_float64_for_what_float32_might_refuse(backend, expected, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    model = default_model_of(jhpp.Events.from_arrays([np.random.default_rng(0).random(800_000)]))
    assert model.default_precision() == expected
    assert default_model_of(bursty_days(bursts=10_000)).default_precision() == "float32"


def test_a_checkpoint_keeps_its_precision_on_another_backend(tmp_path, monkeypatch):
    options = {"warmup": 2, "draws": 2, "progress": False, "checkpoint": tmp_path / "run.nc"}
    first = jhpp.fit(three_days(), SMALL, **options)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert_same_draws(
        jhpp.fit(three_days(), SMALL, **options)._result.run.batch, first._result.run.batch
    )
