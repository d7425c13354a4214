"""The sampler draws from the posterior, and that posterior finds the paper's model's curves."""

from dataclasses import dataclass, replace
from functools import cache

import jax
import numpy as np
import pytest
from bare import run_chains
from bursty_support import (
    EDGES,
    HOURS,
    RNG,
    STOCKS,
    bars_of,
    bursty_fit,
    draw_prior,
    model_of,
    plain_log_likelihoods,
    stock_of,
    trades,
)
from scipy import stats
from support import VECTORIZED, PValue, assert_holds, assert_rejected, z_score

import jhpp
from jhpp._bursty.kernels.samplers import HMCSampler
from jhpp._bursty.model import days
from jhpp._bursty.model.prior import Scatter
from jhpp._data.events import changed
from jhpp._inference.chain import chains_of
from jhpp._inference.precision import PRECISIONS


@dataclass(frozen=True)
class WithoutSecondTest(HMCSampler):
    def second_test(self, uniform, log_ratio):
        return uniform >= 0


def sample(model, draws, thin=1, spoil=lambda problem: problem):
    start = model.start()
    problem, settings = spoil(model.problem(start)), replace(model.settings, thin=thin)
    chains = chains_of(problem, settings, start.states, model.is_vectorized)
    return run_chains(chains, settings.warmup + draws * thin, False).draws


def quantities(log_curves, scales, scatter):
    """Something from each level and channel. The last axes are as in a draw."""
    shares = days.masses(np.moveaxis(log_curves, -3, 0), EDGES)[..., :12].sum(-1)
    own = Scatter.of(scatter)
    return {
        "root's morning": shares[0, ..., 0],
        "first stock's morning": shares[0, ..., -3],
        "its square": (shares[0, ..., -3] - 0.5) ** 2,
        "last stock's last channel": shares[-1, ..., -1],
        "a cell": log_curves[..., 0, -1, 5],
        "root's amplitude": scales[..., 0, 0, 0],
        "stocks' amplitude": scales[..., -1, -1, 0],
        "stocks' step": scales[..., 0, -1, 2],
        "concentration": own.by_depth[..., 0, 0, 1],
        "last channel's concentration": own.by_depth[..., -1, -1, -1],
        "wide splits": own.wide_logit[..., 0, 1],
        "trend": own.trend[..., 0, 0],
        "empty bars": own.log_max_trades[..., 0, 0],
    }


def of_parameters(model, drawn):
    log_curves = drawn.curves @ model.inputs.density.hyper.basis.vectors.T
    return quantities(log_curves, drawn.scales, drawn.scatter)


@cache
def brute_force():
    """A few trades, and each quantity's posterior mean and its error, by weighting prior draws."""
    times, sizes = [[0.05, 0.1, 0.3], [0.2, 0.9], [0.6, 0.8]], [[1, 3, 1], [2, 1], [1, 2]]
    events = jhpp.Events.from_arrays(times, sizes, STOCKS, session=HOURS)
    model = model_of(events)
    drawn = draw_prior(RNG(0), model, 50_000)
    logs = plain_log_likelihoods(model, drawn).sum(0)
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    assert 1 / (weights @ weights) > 500
    found = of_parameters(model, drawn).items()
    return events, {k: (weights @ x, np.linalg.norm(weights * (x - weights @ x))) for k, x in found}


def against_brute_force(spoil, **changes):
    def trial(seed, scale):
        events, exact = brute_force()
        found = quantities(
            *sample(model_of(events, seed=seed, **changes), 1000 * scale, 1, spoil)[:3]
        )
        return {name: z_score(found[name], *exact[name]) for name in exact}

    return trial


def with_wrong_float32_density(problem):
    rough = problem.target.rough
    mean = rough.hyper.scales_mean + np.float32([0.4, 0, 0])
    rough = replace(rough, hyper=rough.hyper._replace(scales_mean=mean))
    return replace(problem, target=problem.target._replace(rough=rough))


def test_the_posterior_is_that_of_brute_force():
    assert_holds(against_brute_force(lambda problem: problem))


@pytest.mark.long
def test_in_float32_the_posterior_is_that_of_brute_force():
    assert_holds(against_brute_force(lambda problem: problem, precision="float32"))


@pytest.mark.long
def test_in_float32_a_wrong_density_shows():
    trial = against_brute_force(with_wrong_float32_density, precision="float32")
    assert_rejected(trial, "stocks' amplitude")


def test_the_vectorized_path_in_float32_has_the_posterior_of_brute_force():
    assert_holds(against_brute_force(lambda problem: problem, **VECTORIZED))


def test_on_the_vectorized_path_a_wrong_density_shows():
    trial = against_brute_force(with_wrong_float32_density, **VECTORIZED)
    assert_rejected(trial, "stocks' amplitude")


def test_the_second_test_corrects_a_wrong_float32_density():
    assert_holds(against_brute_force(with_wrong_float32_density))


@pytest.mark.long
def test_without_the_second_test_a_wrong_float32_density_shows():
    def spoil(problem):
        return replace(with_wrong_float32_density(problem), sampler=WithoutSecondTest())

    assert_rejected(against_brute_force(spoil), "stocks' amplitude")


def simulated(rng, model, truth):
    """The model's events again, with the same totals, from these parameters."""
    cells, events = model.cells, model.data.events
    drawn = [
        days.draw_days(rng, stock_of(model, truth, day), cells.layout(day), totals[:, None])[:, 0]
        for day, totals in enumerate(cells.totals.T)
    ]
    if cells.is_binned:
        return bars_of([day[0] for day in drawn], list(events.groups))
    cell = [np.arange(24).repeat(day[0].astype(int)) for day in drawn]
    is_first = [np.diff(x, prepend=-1) > 0 for x in cell]
    sizes = [1 + y[1, x] * z for x, y, z in zip(cell, drawn, is_first, strict=True)]
    return changed(events, times=[(x + 0.5) / 24 for x in cell], sizes=sizes)


def calibration(template, spoil=lambda problem: problem, fits=200, **changes):
    """Simulation-based calibration: the truth's rank among the draws must be uniform."""

    def trial(seed, scale):
        rng, ranks, refused, usual = RNG(seed), [], [], model_of(template)
        for own in range(fits * scale):
            while True:  # Choosing by the data alone leaves the ranks uniform.
                truth = draw_prior(rng, usual, 1)
                events = simulated(rng, usual, truth)
                model = model_of(events, chains=1, seed=1000 * seed + own, **changes)
                if model.cells.amounts[model.cells.amounts > 0].min() <= 1e-8:
                    continue  # Such bars come with shares that round to 0 or 1 as they are drawn.
                try:
                    draws, true = sample(model, 49, 10, spoil), of_parameters(model, truth)
                    break
                except jhpp.InputError as error:
                    refused.append(str(error))
                    assert refused[-1].startswith("float32 cannot be trusted")
                    assert len(refused) <= fits * scale / 50
            found = quantities(*draws[:3]) | {"likelihood": draws.log_likelihood.sum(-1)}
            true["likelihood"] = plain_log_likelihoods(model, truth).sum()
            ranks.append([np.sum(found[name] < true[name]) for name in found])
        counts = [np.bincount(column // 5, minlength=10) for column in np.transpose(ranks)]
        return dict(zip(found, map(PValue, stats.chisquare(counts, axis=1).pvalue), strict=True))

    return trial


@pytest.mark.long
@pytest.mark.parametrize("precision", PRECISIONS)
def test_calibration_of_trades(precision):
    assert_holds(calibration(trades(days=3, per_day=150), precision=precision))


@pytest.mark.long
@pytest.mark.parametrize("precision", PRECISIONS)
def test_calibration_of_bars(precision):
    groups = [(name,) for name in "XYZ" * 3]
    bars = bars_of(RNG(0).lognormal(0, 1, (9, 1)).repeat(24, 1), groups)
    assert_holds(calibration(bars, precision=precision))


@pytest.mark.long
def test_calibration_rejects_days_that_count_twice():
    def spoil(problem):
        target = problem.target
        rough = replace(
            target.rough, rows=target.rough.rows._replace(weight=2 * target.rough.rows.weight)
        )
        return replace(problem, target=target._replace(rough=rough), sampler=WithoutSecondTest())

    assert_rejected(calibration(trades(days=3, per_day=150), spoil, fits=25), "likelihood")


@pytest.mark.long
def test_it_recovers_the_curves_of_the_papers_model():
    """Each day is a Dirichlet process around four dishes, with negative binomial sizes."""
    dishes = np.array([[0.7, 5, 0.5, 8], [1, 1, 1, 2], [9, 0.8, 0.5, 3], [30, 30, 2, 3]])
    weights, x = np.array([0.25, 0.45, 0.25, 0.05]), EDGES[1:-1]
    done, lots = stats.beta.cdf(x[:, None], *dishes.T[:2]), 1 + dishes[:, 2] * dishes[:, 3]

    def trial(seed, scale):
        rng, scores, errors = RNG(seed), [], []
        for _ in range(3 * scale):
            own = rng.dirichlet(60 * weights, 12)
            a, b, r, tau = dishes[[rng.choice(4, 3000, p=day) for day in own]].transpose(2, 0, 1)
            sizes = 1 + rng.poisson(rng.gamma(r, tau))
            events = jhpp.Events.from_arrays(rng.beta(a, b), sizes, session=HOURS)
            fit = bursty_fit(events, seed=seed)
            for of, worth in (("trades", 1), ("volume", lots)):
                for day, true in ((None, weights * worth), (0, own[0] * worth)):
                    draws = fit.curve(x, day=day, of=of)
                    errors.append(draws.mean((0, 1)) - done @ true / true.sum())
                    if day is None or of == "trades":  # A day's own luck in sizes counts as bursts.
                        scores.append(errors[-1] / draws.std((0, 1)))
        spread = np.sqrt(np.mean(np.square(scores)))
        return {"near": np.abs(errors).mean() < 0.012, "honest": 0.6 < spread < 1.4}

    assert_holds(trial)


def test_the_mode_is_near_the_posterior(market_fit):
    """With six days a stock, the scales are vague, and the approximation is at its worst."""
    near = bursty_fit(market_fit.events, method="mode", draws=2000)
    assert near.converged
    for of in ("trades", "volume"):
        exact, rough = (x.curve(EDGES[1:-1], group="x", of=of) for x in (market_fit, near))
        spread = exact.std((0, 1))
        assert (np.abs(rough.mean((0, 1)) - exact.mean((0, 1))) < 0.5 * spread).all()
        np.testing.assert_allclose(rough.std((0, 1)), spread, rtol=0.2)
    assert jax.config.jax_enable_x64 is False
