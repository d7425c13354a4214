import numpy as np
import pytest
from scipy import integrate, special, stats
from support import PValue, assert_holds, z_score

import jhpp
from jhpp._poisson.posterior.base_average import average_over_base
from jhpp._poisson.posterior.beta_functions import beta_densities, beta_distributions


@pytest.mark.parametrize(
    "x", [np.linspace(0, 1, 79), np.array([0.9, 0, 0.1, 0.9, 1e-9]), np.array([0.4]), np.ones(2)]
)
def test_beta_distributions_match_scipy(x):
    a, b = (grid.ravel() for grid in np.meshgrid(*[np.logspace(-3, 5, 60)] * 2))
    expected = special.betainc(a[:, None], b[:, None], x)
    np.testing.assert_allclose(beta_distributions(a, b, x), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("shapes", "rates"),
    [
        ((1, 1), (0.05, 0.05)),
        ((2, 0.3), (0.5, 4)),
        ((0.01, 0.02), (1, 1)),
        ((900, 5), (30, 0.01)),
        ((1e8, 2), (1e8, 1)),
    ],
)
def test_the_average_over_the_base_measure(shapes, rates):
    rng, x, scales = np.random.default_rng(0), np.array([0.05, 0.3, 0.9]), np.array([[1], [1.7]])
    average = average_over_base(beta_distributions, np.array(shapes), rates * scales, x)
    for scale, measured in zip(scales, average, strict=True):
        a, b = rng.gamma(shapes, 1 / (rates * scale), (10**6, 2)).clip(1e-300).T
        np.testing.assert_allclose(measured, (rng.beta(a, b)[:, None] < x).mean(0), atol=0.0025)


def by_hand(fit, node, x, by_volume):
    """The first draw's curve, from the exported measures and a Monte Carlo average over H."""
    draw = fit.to_arviz()["measures"].isel(chain=0, draw=0, node=node)
    a, b, r, tau, weight = (
        draw[n].values[: int(draw["alpha"].count())]
        for n in ("alpha", "beta", "r", "tau", "weight")
    )
    rng = np.random.default_rng(0)
    times = rng.beta(*rng.gamma(2, 2, (2, 10**6)))
    weights = np.append(weight, draw["rest"]) * (
        np.append(1 + r * tau, 1 + 1 * 2) if by_volume else 1
    )
    return np.average([*stats.beta.cdf(x, a, b), (times < x).mean()], weights=weights)


@pytest.mark.parametrize("of", ["volume", "trades"])
def test_a_curve_weighs_the_dishes_and_the_rest(small_fit, of):
    for day, node in [(None, 0), (1, 2), (-1, 3)]:
        expected = by_hand(small_fit, node, 0.3, of == "volume")
        assert small_fit.curve([0.3], day=day, of=of)[0, 0, 0] == pytest.approx(expected, abs=1e-3)


def test_a_curve_rises_from_zero_to_one(small_fit):
    curve = small_fit.curve(np.linspace(0, 1, 41))
    assert curve.shape == (4, 600, 41)
    assert (curve[..., 0] == 0).all()
    assert (curve[..., -1] == 1).all()
    assert (np.diff(curve) >= -1e-12).all()
    assert small_fit.curve(0.5).shape == (4, 600, 1)


def test_the_intensity_is_the_slope_of_the_curve_times_the_total(small_fit):
    x, data = np.linspace(0.2, 0.7, 101), small_fit.to_arviz().posterior
    totals = data["total"].values[..., 1]
    area = integrate.simpson(small_fit.intensity(x, day=1, of="trades"), x=x)
    rise = np.diff(small_fit.curve([0.2, 0.7], day=1, of="trades"))[..., 0]
    np.testing.assert_allclose(area, totals * rise, rtol=1e-4)
    lots = (
        integrate.simpson(small_fit.intensity(x), x=x)
        / np.diff(small_fit.curve([0.2, 0.7]))[..., 0]
    )
    past = data["total"].values * data["mean_size"].values[..., None]
    assert np.isclose(lots[..., None], past, rtol=1e-4).any(-1).all(), (
        "a new day has a past day's Λ"
    )
    assert np.isfinite(small_fit.intensity([0, 1])).all()


def test_beta_densities_match_scipy():
    a, b, x = np.array([0.3, 400.0]), np.array([2.0, 90.0]), np.array([0.01, 0.8])
    expected = stats.beta.pdf(x, a[:, None], b[:, None])
    np.testing.assert_allclose(beta_densities(a, b, x), expected, 1e-10, 1e-300)


def test_totals_are_conjugate(small_fit):
    shape, rate = small_fit.prior.total
    posteriors = [stats.gamma(shape + len(x), scale=1 / (1 + rate)) for x in small_fit.events.times]

    def trial(seed, scale):
        fit = jhpp.fit(small_fit.events, small_fit.prior, warmup=0, draws=600 * scale, seed=seed)
        totals = fit.to_arviz().posterior["total"].values
        return {
            day: PValue(stats.kstest(totals[..., day].ravel(), posterior.cdf).pvalue)
            for day, posterior in enumerate(posteriors)
        }

    assert_holds(trial)


def test_each_days_log_likelihood(small_fit):
    data = small_fit.to_arviz()
    draw = data["measures"].isel(chain=1, draw=7)
    a, b, r, tau = (draw[name].dropna("dish").values for name in ("alpha", "beta", "r", "tau"))
    for day, (t, q) in enumerate(zip(small_fit.events.times, small_fit.events.sizes, strict=True)):
        weights, total = (
            draw["weight"].values[1 + day, : len(a)],
            float(data.posterior["total"][1, 7, day]),
        )
        densities = stats.beta.pdf(t[:, None], a, b) * stats.nbinom.pmf(
            q[:, None] - 1, r, 1 / (1 + tau)
        )
        expected = np.log(total * densities @ weights / weights.sum()).sum() - total
        assert float(data.log_likelihood["trades"][1, 7, day]) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("days", "where"), [(None, {"day": 0}), (1, {"group": "C"})])
def test_simulated_days_follow_the_intensity(tree_fit, days, where):
    x = np.linspace(0.001, 0.5, 200)
    expected = integrate.simpson(tree_fit.intensity(x, of="trades", **where), x=x)

    def trial(seed, scale):
        seeds = 10**5 * seed + np.arange(2500 * scale)
        drawn = [tree_fit.simulate(days, group=where.get("group"), seed=own) for own in seeds]
        assert drawn[0].groups[0] == (("food", "C") if days else ("tech", "A"))
        counts = [((events.times[0] > x[0]) & (events.times[0] < x[-1])).sum() for events in drawn]
        return {"trades": z_score([counts], expected.mean(), stats.sem(expected, None))}

    assert_holds(trial)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([0.5, 1.5], {}, "1.5"),
        ([np.nan], {}, "nan"),
        (["noon"], {}, "not numbers"),
        (["09:30"], {}, "no clock"),
        ([[0.5]], {}, "shape"),
        ([0.5], {"of": "shares"}, "'volume' or 'trades'"),
        ([0.5], {"day": 4}, "from 0 to 3"),
        ([0.5], {"day": 0.0}, "index"),
        ([0.5], {"day": 0, "group": "A"}, "not both"),
        ([0.5], {"group": "Z"}, "not in this fit"),
    ],
)
def test_bad_arguments(tree_fit, x, options, message):
    with pytest.raises(jhpp.InputError, match=message):
        tree_fit.curve(x, **options)


def test_new_days_need_a_stock(tree_fit):
    with pytest.raises(jhpp.InputError, match="need a stock"):
        tree_fit.simulate(2, group="tech")
