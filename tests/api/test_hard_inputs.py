"""Kinds of input that have broken similar software."""

from dataclasses import replace

import numpy as np
import pytest
from bare import result_of_batch, run_chains, start_chains
from support import QUICK_KERNELS, SMALL, one_chain, quick_for, settings, three_days

import jhpp
from jhpp._poisson.setup.capacity import Capacity


def finite_fit(events, prior=SMALL, **options):
    fit = jhpp.fit(events, prior, **{"chains": 2, "warmup": 100, "draws": 50} | options)
    draws = fit._result.posterior.draws
    assert all(np.isfinite(field).all() for field in draws)
    np.testing.assert_allclose(draws.weights.sum(-1) + draws.rests, 1, rtol=1e-5)
    assert np.isfinite(fit.curve([0, 0.4, 1], day=0)).all()
    assert np.isfinite(fit.intensity([0.4])).all()
    assert "nan" not in str(fit).lower()
    return fit


def test_trades_at_the_very_open_and_close(sampler):
    events = jhpp.Events.from_arrays([[0, 0, 0.4, 1], [1, 1], [0]], [[1, 5, 1, 2], [1, 1], [3]])
    finite_fit(events, sampler=sampler)


@pytest.mark.parametrize("concentration", [1e-3, 1e-300, (1e-3, 1.0)])
@quick_for("accelerated")
def test_tiny_concentrations(sampler, concentration):
    prior = jhpp.Prior(gamma_root=concentration, gamma_day=concentration)
    finite_fit(three_days(), prior, sampler=sampler)


@pytest.mark.parametrize(("sampler", "step"), QUICK_KERNELS, indirect=["sampler"])
def test_priors_whose_draws_underflow(sampler, step):
    prior = replace(SMALL, **dict.fromkeys(["alpha", "beta", "r", "tau", "total"], (1e-3, 1e-3)))
    finite_fit(three_days(), prior, sampler=sampler, component_step=step)


@quick_for("collapsed")
def test_one_enormous_trade(sampler):
    times = np.linspace(0.1, 0.9, 60).reshape(3, 20)
    shapes = []
    for largest in (2, 10**7):
        sizes = np.ones((3, 20), int)
        sizes[1, 7] = largest
        events = jhpp.Events.from_arrays(times, sizes)
        shapes.append(one_chain(events).problem.target.trades.sizes.shape)
    assert shapes[0] == shapes[1]
    fit = finite_fit(events, sampler=sampler)
    assert fit.curve([0.5], day=1).shape == (2, 50, 1)


def one_day(times):
    return jhpp.Events.from_arrays([times], [np.ones(len(times), int)])


@pytest.mark.long
def test_many_equal_times():
    times = np.append(np.random.default_rng(0).random(300), [0.37] * 200)
    fit = finite_fit(one_day(times), jhpp.Prior(), warmup=300)
    # 200 equal times give a dish the likelihood (α + β)^100, against a prior of e^(−rate (α + β)).
    sharpest = fit._result.posterior.draws.dishes[:, :, :2].sum(2).max(-1)
    assert sharpest.mean() == pytest.approx(100 / fit.prior.alpha[1], rel=0.2)
    assert np.diff(fit.curve([0.33, 0.41], day=0)).mean() == pytest.approx(0.45, abs=0.05)


@pytest.mark.long
def test_a_very_sharp_dish_moves_the_pass_to_float64():
    events = jhpp.Events.from_arrays([[0.37] * 40] * 3, [[1] * 40] * 3)
    chain = one_chain(events, jhpp.Prior(alpha=(1, 1e-4), beta=(1, 1e-4)))
    assert not chain.state.is_precise
    assert np.isfinite(chain.run_to(300).take_batch().draws.log_likelihood).all()
    assert chain.state.is_precise
    with pytest.raises(jhpp.InputError, match="Jitter the times"):
        jhpp.fit(events, jhpp.Prior(alpha=(1, 1e-14), beta=(1, 1e-14)), chains=1)


@pytest.mark.long
def test_eight_modes_from_a_capacity_of_three():
    centres = (np.arange(8) + 0.5) / 8
    events = one_day(np.random.default_rng(0).normal(centres, 0.012, (60, 8)).ravel())
    prior, chosen = jhpp.Prior(alpha=(1, 0.005), beta=(1, 0.005)), settings(warmup=1500)
    chains = start_chains(events, prior, chosen, Capacity(3, 0))
    assert Capacity.of(chains[0].state).dishes == 3
    fit = jhpp.Fit(result_of_batch(events, prior, chosen, run_chains(chains, 1700, False)))
    assert Capacity.of(chains[0].state).dishes >= 8
    low, high = (fit.curve(centres + side, day=0).mean((0, 1)) for side in (-0.035, 0.035))
    np.testing.assert_allclose(high - low, 1 / 8, atol=0.02)


def test_a_concentration_too_large_to_hold_is_refused():
    with pytest.raises(jhpp.InputError, match=r"Prior\(gamma_root=\)"):
        jhpp.fit(
            one_day(np.linspace(0, 1, 40_000)),
            jhpp.Prior(gamma_root=1e9, gamma_day=1e9),
            sampler="paper",
        )


@pytest.mark.parametrize("concentration", [1e9, (50, 1e-9)], ids=["fixed", "learnt"])
def test_a_stick_too_long_to_break_is_refused(concentration):
    with pytest.raises(jhpp.InputError, match="gamma_root is over 100,000"):
        jhpp.fit(three_days(), replace(SMALL, gamma_root=concentration), chains=1)
