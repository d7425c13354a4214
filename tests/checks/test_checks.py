"""The checks pass on data from the model, and each fails on data that breaks what it watches."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import SMALL, assert_holds, fit_of, on_the_clock, three_days

import jhpp
from jhpp._checking import residuals
from jhpp._data.events import changed
from jhpp._poisson.posterior import map_draw, mixture

RNG = np.random.default_rng


def fitted(times, sizes=None, seed=0, scale=1):
    events = jhpp.Events.from_arrays(
        times, [np.ones(len(x)) for x in times] if sizes is None else sizes
    )
    length = {"chains": 1, "warmup": 200, "draws": 200 * scale}
    return jhpp.fit(events, SMALL, coarsen=1, **length, seed=seed, progress=False)


def failures(checks):
    table = checks.to_frame()
    return set(table.index[~table["passed"]])


def assert_fails_only(name, times, sizes=None):
    def trial(seed, scale):
        return {name: failures(fitted(times, sizes, seed, scale).check(seed=seed)) == {name}}

    assert_holds(trial)


def test_data_from_the_model_passes():
    events = three_days(trades=36)

    def trial(seed, scale):
        fit = fitted(events.times, events.sizes, seed, scale)
        checks = fit.check(fit.simulate(4, seed=seed), seed=seed)
        assert len(checks.to_frame()) == 23
        assert ("passes all 23" in str(checks)) == checks.passed == (not failures(checks))
        return checks.to_frame()["passed"].to_dict()

    assert_holds(trial)


@pytest.mark.long
def test_on_data_from_the_model_the_residuals_p_values_are_not_small():
    def trial(seed, scale):
        found = []
        for own in range(1000 * seed, 1000 * seed + 150 * scale):
            events = three_days(own, trades=30)
            fit = fitted(events.times, events.sizes)
            gaps = residuals.residuals(RNG(own), fit._result.posterior)
            found.append([gaps.spread()[1], gaps.memory()[1]])
        p_values = stats.kstest(found, "uniform", alternative="greater").pvalue
        return dict(zip(["spread", "memory"], p_values > 0.001, strict=True))

    assert_holds(trial)


def test_bursts_are_named():
    times = np.repeat(RNG(0).uniform(0.01, 0.99, (3, 5)), 8, 1) + RNG(1).uniform(0, 1e-4, (3, 40))

    def trial(seed, scale):
        checks = fitted(times, None, seed, scale).check(seed=seed)
        words = " ".join(str(checks).split())
        return {
            "failed": failures(checks) >= {"Rescaled gaps", "Curve of events"},
            "named": "come in bursts, so the Poisson assumption fails" in words,
        }

    assert_holds(trial)


def test_a_metronome_is_not_called_bursts():
    def trial(seed, scale):
        checks = fitted([np.linspace(0.01, 0.99, 40)] * 3, None, seed, scale).check(seed=seed)
        words = " ".join(str(checks).split())
        return {
            "failed": "Rescaled gaps" in failures(checks),
            "named": "evenly spaced" in words and "bursts" not in words,
        }

    assert_holds(trial)


def test_gaps_that_take_turns_fail_on_their_memory_alone():
    gaps = np.sort(RNG(0).exponential(size=(3, 40))).reshape(3, 2, 20)
    done = RNG(1).permuted(gaps, axis=2).swapaxes(1, 2).reshape(3, 40).cumsum(1)
    assert_fails_only("Memory of gaps", done / (done[:, -1:] + 1))


def test_round_sizes_fail_on_the_sizes():
    assert_fails_only("Sizes", RNG(0).random((3, 40)), RNG(1).choice([5, 10], (3, 40)))


def test_blocks_that_the_draws_do_not_know_fail_on_the_volume(stock_fit):
    events = stock_fit.events
    sizes = [np.append(10**6, day[1:]) for day in events.sizes]
    run = stock_fit._result.run
    posterior = replace(run.posterior, events=changed(events, sizes=sizes))
    assert "Volume curve" in failures(fit_of(replace(run, posterior=posterior)).check())


def test_other_days_fail_held_out_and_score_lower():
    alike, unlike = (
        jhpp.Events.from_arrays(RNG(1).beta(*x, (3, 40)), np.ones((3, 40)))
        for x in ((8, 30), (30, 8))
    )
    truth = stats.beta(8, 30).logpdf(np.concatenate(alike.times)).mean()

    def trial(seed, scale):
        fit = fitted(RNG(0).beta(8, 30, (3, 40)), None, seed, scale)
        return {
            "alike": not failures(fit.check(alike, seed=seed)),
            "unlike": "Held-out days" in (failed := failures(fit.check(unlike, seed=seed))),
            "only those": all(name.startswith("Held-out") for name in failed),
            "scores": fit.score(unlike) < -1 < truth - 0.3 < fit.score(alike) < truth + 0.1,
        }

    assert_holds(trial)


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
    posterior = stock_fit._result.posterior

    def trial(seed, scale):
        helds = (replace(posterior, seed=seed * scale + x).map_draw for x in range(scale))
        runs = [moments_of_held_parameters(held, stock_fit.events, pair) for held in helds]
        return {name: sum(run[name] for run in runs) / scale**0.5 for name in runs[0]}

    assert_holds(trial)


def moments_of_held_parameters(held, events, pair):
    """The z-scores of the heaviest dish's draws, against a grid."""
    dish, scores = int(held.heaviest(1)[0]), {}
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
            expected = own_chances @ (logs - mean) ** power
            scores[axis, power] = (means.mean() - expected) / stats.sem(means)
    return scores
