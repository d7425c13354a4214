"""The plain law of a day is a distribution, and its simulation and posterior agree with it."""

import itertools

import numpy as np
import pytest
from bursty_support import RNG
from scipy import integrate, stats

from jhpp._bursty.model import days
from jhpp._bursty.model.layouts import DayCells, depths
from jhpp._bursty.model.prior import N_NAMED, Scatter
from jhpp._data.session import Session


def layout(cells):
    edges = np.linspace(0, 1, cells + 1)
    return DayCells(edges, 1.0, edges, edges[:-1])


def stock(cells, channels=1, draws=1, is_binned=False, **named):
    """One set of parameters, repeated, in which every term matters."""
    rng = RNG(cells)
    usual = Scatter(-1, 1.5, 0.3, -0.4, 0.3, -0.5, 0.4, 2.0, 1.5, None)._replace(**named)
    by_depth = np.linspace(2.5, 2, depths(layout(cells).grid))
    scatter = np.tile([*usual[:N_NAMED], *by_depth], (channels, draws, 1))
    log_curves = rng.normal(0, 0.5, (channels, 1, cells)).repeat(draws, 1)
    return days.StockDraws(log_curves, scatter, np.full((channels, 1), 10.0), is_binned)


def compositions(total, cells):
    cuts = itertools.combinations_with_replacement(range(total + 1), cells - 1)
    return np.diff(list(cuts), prepend=0, append=total).astype(float)


def every_day(cells, trades, extra):
    if extra is None:
        return compositions(trades, cells)[:, None]
    pairs = itertools.product(compositions(trades, cells), compositions(extra, cells))
    return np.array([(x, y) for x, y in pairs if not y[x == 0].any()])


@pytest.mark.parametrize(("cells", "trades", "extra"), [(5, 4, None), (3, 3, 4), (3, 40, None)])
def test_the_chances_of_all_days_sum_to_one_and_are_those_of_simulated_days(cells, trades, extra):
    """The last case has enough trades for a split to follow its parent."""
    outcomes, totals = every_day(cells, trades, extra), [[trades], [extra]][: 1 + bool(extra)]
    one, many = (stock(cells, len(totals), draws) for draws in (1, 100_000))
    chances = np.exp([days.log_likelihood(one, layout(cells), x)[0] for x in outcomes])
    assert chances.sum() == pytest.approx(1, abs=1e-10)

    drawn = days.draw_days(RNG(0), many, layout(cells), np.array(totals)).swapaxes(0, 1)
    _, which = np.unique(np.concatenate([outcomes, drawn]), axis=0, return_inverse=True)
    assert which.max() + 1 == len(outcomes)
    seen, expected = np.bincount(which)[which[: len(outcomes)]] - 1, chances * len(drawn)
    pooled = ([*x[expected > 10], x[expected <= 10].sum() + 1] for x in (seen, expected))
    assert stats.chisquare(*pooled).pvalue > 1e-4


def test_a_split_of_counts_is_a_mixture_of_scipys_beta_binomials():
    own = stock(2, by_amount=0)
    p, c = days.masses(own.log_curves, layout(2).grid)[0, 0, 0], np.exp([2.5, 1.0])
    expected = stats.betabinom.pmf(7, 10, c * p, c * (1 - p)) @ [np.e, 1] / (1 + np.e)
    found = days.log_likelihood(own, layout(2), np.array([[7.0, 3.0]]))
    assert np.exp(found[0]) == pytest.approx(expected)


def test_a_split_of_bars_has_atoms_and_a_density_that_keep_the_curves_mean():
    own, many = stock(2, is_binned=True), stock(2, draws=100_000, is_binned=True)

    def chance(x):
        return np.exp(days.log_likelihood(own, layout(2), np.array([[4 * x, 4 * (1 - x)]]))[0])

    assert min(chance(0.0), chance(1.0)) > 0.01
    assert chance(0.0) + chance(1.0) + integrate.quad(chance, 0, 1)[0] == pytest.approx(1)
    mean = chance(1.0) + integrate.quad(lambda x: x * chance(x), 0, 1)[0]
    assert mean == pytest.approx(days.masses(own.log_curves, layout(2).grid)[0, 0, 0])
    left = days.draw_days(RNG(0), many, layout(2), np.array([[4.0]]))[0, :, 0] / 4
    below = chance(0.0) + integrate.quad(chance, 0, 0.3)[0]
    for hits, expected in [(left == 0, chance(0.0)), (left == 1, chance(1.0)), (left < 0.3, below)]:
        assert stats.binomtest(hits.sum(), len(hits), expected).pvalue > 1e-4


@pytest.mark.parametrize("is_binned", [False, True])
def test_a_new_day_is_expected_to_follow_the_curve(is_binned):
    """The lean is a shift of a logit, which moves the mean only at second order."""
    own = stock(12, draws=60_000, is_binned=is_binned, trend=0.2, log_trades=9, log_max_trades=5)
    own = own._replace(typical=np.array([[1000.0]]))
    drawn = days.draw_days(RNG(0), own, layout(12), np.array([[1000]]))[0] / 1000
    expected = days.masses(own.log_curves[:, :1], layout(12).grid)[0, 0]
    np.testing.assert_allclose(drawn.mean(0), expected, rtol=0.025)
    np.testing.assert_allclose(drawn.mean(0).cumsum(), expected.cumsum(), atol=0.004)


def test_a_fitted_days_shares_have_the_posterior_that_weighting_gives():
    own, seen = stock(3, draws=200_000, by_amount=0, trend=0), np.array([[6.0, 0.0, 3.0]])
    before = days.draw_days(RNG(0), own, layout(3), np.array([[1e9]]))[0] / 1e9
    weights = (before**seen).prod(1)
    after = days.draw_day_shares([0], own, layout(3), seen, np.arange(3))[0]
    for power in (1, 2):
        expected = np.average(before**power, 0, weights)
        np.testing.assert_allclose((after**power).mean(0), expected, rtol=0.02)


def test_a_half_day_keeps_the_open_and_the_close():
    grid = np.linspace(0, 1, 25)
    half, whole = Session.parse(("10:00", "11:00")), Session.parse(("10:00", "12:00"))
    kept = DayCells.of(np.linspace(0, 1, 13), half, whole, grid).overlap.argmax(1)
    assert kept.tolist() == [*range(9), 21, 22, 23]
