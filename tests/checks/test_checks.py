"""The checks pass on data from the model, and each fails on data that breaks what it watches."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import SMALL, fit_of, on_the_clock, three_days

import jhpp
from jhpp._checking import residuals
from jhpp._data.events import changed
from jhpp._poisson.posterior import map_draw, mixture

RNG = np.random.default_rng


def fitted(times, sizes=None):
    events = jhpp.Events.from_arrays(
        times, [np.ones(len(x)) for x in times] if sizes is None else sizes
    )
    return jhpp.fit(events, SMALL, chains=1, warmup=200, draws=200, progress=False)


def failures(checks):
    table = checks.to_frame()
    return set(table.index[~table["passed"]])


def test_data_from_the_model_passes(stock_fit):
    checks = stock_fit.check(stock_fit.simulate(4))
    assert (checks.passed, len(checks.to_frame())) == (True, 6)
    assert "passes all 6" in str(checks)


@pytest.mark.long
def test_on_data_from_the_model_the_residuals_p_values_are_not_small():
    found = []
    for seed in range(150):
        events = three_days(seed, trades=30)
        own = residuals.residuals(RNG(seed), fitted(events.times, events.sizes)._result.posterior)
        found.append([own.spread()[1], own.memory()[1]])
    for p_values in np.transpose(found):
        assert stats.kstest(p_values, "uniform", alternative="greater").pvalue > 0.001


def test_bursts_are_named():
    times = np.repeat(RNG(0).uniform(0.01, 0.99, (3, 5)), 8, 1) + RNG(1).uniform(0, 1e-4, (3, 40))
    checks = fitted(times).check()
    assert failures(checks) >= {"Rescaled gaps", "Curve of events"}
    assert "come in bursts, so the Poisson assumption fails" in " ".join(str(checks).split())


def test_a_metronome_is_not_called_bursts():
    checks = fitted([np.linspace(0.01, 0.99, 40)] * 3).check()
    assert "Rescaled gaps" in failures(checks)
    assert "evenly spaced" in " ".join(str(checks).split())
    assert "bursts" not in str(checks)


def test_gaps_that_take_turns_fail_on_their_memory_alone():
    gaps = np.sort(RNG(0).exponential(size=(3, 40))).reshape(3, 2, 20)
    done = RNG(1).permuted(gaps, axis=2).swapaxes(1, 2).reshape(3, 40).cumsum(1)
    assert failures(fitted(done / (done[:, -1:] + 1)).check()) == {"Memory of gaps"}


def test_round_sizes_fail_on_the_sizes():
    checks = fitted(RNG(0).random((3, 40)), RNG(1).choice([5, 10], (3, 40))).check()
    assert failures(checks) == {"Sizes"}


def test_blocks_that_the_draws_do_not_know_fail_on_the_volume(stock_fit):
    events = stock_fit.events
    sizes = [np.append(10**6, day[1:]) for day in events.sizes]
    run = stock_fit._result.run
    posterior = replace(run.posterior, events=changed(events, sizes=sizes))
    assert "Volume curve" in failures(fit_of(replace(run, posterior=posterior)).check())


def test_other_days_fail_held_out_and_score_lower():
    fit = fitted(RNG(0).beta(8, 30, (3, 40)))
    alike, unlike = (
        jhpp.Events.from_arrays(RNG(1).beta(*x, (3, 40)), np.ones((3, 40)))
        for x in ((8, 30), (30, 8))
    )
    assert (failures(fit.check(alike)), failures(fit.check(unlike))) == (set(), {"Held-out days"})
    truth = stats.beta(8, 30).logpdf(np.concatenate(alike.times)).mean()
    assert fit.score(unlike) < -1 < truth - 0.3 < fit.score(alike) < truth + 0.1


def test_what_cannot_be_held_out(stock_fit):
    for later, message in [
        (stock_fit.events, "is in the fit"),
        (jhpp.Events.from_arrays([[0.5]]), "has_sizes"),
        (jhpp.Events.from_arrays([[]], [[]]), "all empty"),
        (on_the_clock(three_days(), "OTHER"), "not in this fit"),
        ("later.csv", "must be a jhpp.Events"),
    ]:
        with pytest.raises(jhpp.InputError, match=message):
            stock_fit.score(later)


def test_a_mixtures_density_is_scipys():
    dishes, t, q = (
        np.array([[2, 5, 0.5, 3], [0.7, 1, 4, 0.1]]),
        np.array([0.1, 0.8]),
        np.array([1, 7]),
    )
    a, b, r, tau = dishes.T
    each = stats.beta.pdf(t[:, None], a, b) * stats.nbinom.pmf(q[:, None] - 1, r, 1 / (1 + tau))
    found = mixture.Mixture(dishes, np.array([[0.3, 0.7]])).log_density(0, t, q)
    np.testing.assert_allclose(found, np.log(each @ [0.3, 0.7]))


def test_the_map_draw_is_the_highest(stock_fit):
    data, prior = stock_fit.to_arviz(), stock_fit.prior
    score = data.sample_stats["log_likelihood_sum"].values.copy()
    for name in ("alpha", "beta", "r", "tau"):
        shape, rate = getattr(prior, name)
        score += np.nansum(stats.gamma.logpdf(data.measures[name], shape, scale=1 / rate), -1)
    assert stock_fit._result.posterior.map_draw.draw == np.unravel_index(
        score.argmax(), score.shape
    )


@pytest.mark.parametrize("pair", ["times", "sizes"])
def test_the_held_parameters_have_their_conditional(stock_fit, pair):
    held = stock_fit._result.posterior.map_draw
    dish, events = held.heaviest(0, 1)[0], stock_fit.events
    own = np.concatenate(getattr(events, pair))[held.assignments == dish, None, None]
    logs = np.linspace(-9, 7, 321)
    x, y = np.meshgrid(np.exp(logs), np.exp(logs), indexing="ij")
    if pair == "times":
        height, draws = (
            stats.beta.logpdf(own, x, y).sum(0) - 0.05 * (x + y),
            held.times_parameters(dish),
        )
    else:
        height = stats.nbinom.logpmf(own - 1, x, 1 / (1 + y)).sum(0) - x - 0.05 * y
        draws = held.sizes_parameters(dish)
    chances = np.exp(height - height.max()) * x * y
    assert draws.shape == (10_000, 2)
    for axis, walks in enumerate(np.log(draws).T.reshape(2, -1, map_draw._WALKERS)):
        own_chances = chances.sum(1 - axis) / chances.sum()
        mean = own_chances @ logs
        for power in (1, 2):
            means = ((walks - mean) ** power).mean(0)
            assert abs(means.mean() - own_chances @ (logs - mean) ** power) < 4 * stats.sem(means)
