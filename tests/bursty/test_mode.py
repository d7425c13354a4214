"""The search for the mode."""

import numpy as np
import pytest
from bursty_support import RNG, bars_of, bursty_fit, model_of, trades
from scipy import optimize, stats
from support import U_SHAPE, bars_frame

import jhpp
from jhpp._bursty.model.prior import Scales, variances
from jhpp._bursty.setup import bfgs, scales_search
from jhpp._bursty.setup.guesses import first_guess
from jhpp._bursty.setup.whitening import stock_likelihoods


def test_each_search_ends_at_its_own_maximum():
    rng = RNG(0)
    peak, steepness = rng.normal(0, 3, (2, 50, 4)), np.exp(rng.normal(0, 1, (2, 50, 4)))
    start, covariance = np.zeros_like(peak), np.tile(np.eye(4), (2, 50, 1, 1))
    found = bfgs.maximise(lambda x: -steepness * np.sinh(x - peak), start, covariance, 1e-4)[0]
    np.testing.assert_allclose(found, peak, atol=1e-2)


def test_the_slope_in_the_stocks_scales_is_that_of_their_marginal_likelihood():
    """A stock's stand-in is a noisy sight of its curve. The root is at its mode."""
    events = trades()
    model = model_of(type(events)(times=events.times, groups=[x[1:] for x in events.groups]))
    density = model.inputs.density
    hyper, guess = density.hyper, first_guess(model.cells, model.tree.parents[-1], density)
    likelihoods = stock_likelihoods(guess.expansion, density.table, hyper.basis)
    scales = guess.expansion.scales + RNG(0).normal(0, 0.3, guess.expansion.scales.shape)
    noise = np.linalg.inv(likelihoods[0][0])
    seen = bfgs.times(noise, likelihoods[1][0])
    of_root, of_stock = map(np.diag, variances(hyper.basis, scales[0]))
    weights = np.linalg.inv(noise + of_stock)
    root = np.linalg.solve(
        np.linalg.inv(of_root) + weights.sum(0), bfgs.times(weights, seen).sum(0)
    )

    def log_posterior(own):
        spread = np.diag(variances(hyper.basis, own))
        pairs = zip(seen, noise, strict=True)
        found = sum(stats.multivariate_normal.logpdf(x, root, y + spread) for x, y in pairs)
        return found + stats.norm.logpdf(own, hyper.scales_mean[1], hyper.scales_deviation[1]).sum()

    slope = scales_search._derivatives(scales, likelihoods, hyper, density.parents)[0]
    expected = optimize.approx_fprime(scales[0, 1], log_posterior, 1e-6)
    np.testing.assert_allclose(slope[0, 1], expected, atol=1e-3)


def test_two_rounds_find_the_mode_of_many_stocks_in_sectors_that_are_alike(monkeypatch):
    """The sectors' scales have far to fall, and the stocks' own steps far to rise."""
    monkeypatch.setattr("jhpp._bursty.setup.mode._MAX_ROUNDS", 2)
    rng, stocks, days, step = RNG(0), 600, 4, 0.1
    bumps = rng.normal(0, 0.2, (stocks, 1)) * np.linspace(-1, 1, 24)
    means = np.exp(bumps + rng.normal(0, step, (stocks, 24))).repeat(days, 0)
    groups = [(f"sector {at % 6}", f"S{at:03}") for at in range(stocks) for _ in range(days)]
    fit = bursty_fit(bars_of(100 * rng.gamma(20 * means), groups), method="mode")
    mode = fit._result.posterior.mode
    assert mode.is_found
    _, of_sectors, of_stocks = (Scales(*x) for x in mode.expansion.scales[0])
    assert np.exp(of_stocks.log_step) == pytest.approx(step, rel=0.15)
    assert np.exp(of_sectors.log_amplitude) < 0.02


def test_scales_that_go_astray_are_not_taken(monkeypatch):
    expected = bursty_fit(trades(), method="mode")._result.posterior.mode
    monkeypatch.setattr(
        "jhpp._bursty.setup.mode.refine_scales", lambda old, *_: old.scales + 10 * old.slope.any()
    )
    found = bursty_fit(trades(), method="mode")._result.posterior.mode
    assert found.is_found
    np.testing.assert_allclose(found.expansion.log_curves, expected.expansion.log_curves, atol=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_one_day_of_four_stocks_has_a_mode_that_does_not_chase_its_noise(seed):
    """Each bar is off by about 50%, so a curve that followed them would be off by as much."""
    bars = jhpp.read_bars(bars_frame(days=1, symbols="ABCD", seed=seed))
    fit = jhpp.fit(bars, model="bursty", method="mode", chains=1, draws=100, progress=False)
    assert fit.converged
    found = np.diff(fit.curve(np.linspace(0, 1, 27), group="A").mean((0, 1)))
    seen = bars.bars[0].volume / bars.bars[0].volume.sum()
    assert np.log(found / U_SHAPE).std() < 0.7 * np.log(seen / U_SHAPE).std()
