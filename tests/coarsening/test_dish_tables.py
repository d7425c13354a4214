"""The dishes as numbers, and the figures that show the same dishes."""

import re

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from scipy import stats
from support import bursty_days, market

import jhpp
from jhpp import plots

COLUMNS = ["weight", "alpha", "beta", "r", "tau", "mean_size", "peak", "days"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(params=["batched_fit", "stock_fit"])
def fit(request):
    return request.getfixturevalue(request.param)


def test_a_dish_keeps_its_number_and_its_parameters_on_every_day(fit):
    root, weights = fit.dishes(), fit.dish_weights()
    assert list(root.columns) == COLUMNS
    assert list(root.index) == list(weights.columns) == list(range(len(root)))
    assert len(weights) == len(fit.events)
    for day in (0, -1):
        own = fit.dishes(day)
        assert own["weight"].is_monotonic_decreasing
        assert own["weight"].sum() == pytest.approx(1)
        assert own.sort_index().drop(columns="weight").equals(root.drop(columns="weight"))
        np.testing.assert_array_equal(own["weight"].sort_index(), weights.iloc[day])
    assert root["days"].between(1, len(fit.events)).all()
    assert root["days"].iloc[0] == len(fit.events)


def test_the_peak_is_on_the_clock_where_the_density_is_highest(batched_fit):
    dishes, x = batched_fit.dishes(), np.linspace(1e-9, 1 - 1e-9, 4001)
    highest = stats.beta.logpdf(x[:, None], dishes["alpha"], dishes["beta"]).argmax(0)
    np.testing.assert_allclose(batched_fit.events.from_clock(dishes["peak"]), x[highest], atol=1e-3)


def test_the_sizes_of_batched_dishes_are_in_real_lots(batched_fit):
    dishes, sizes = batched_fit.dishes(), np.concatenate(batched_fit.events.sizes)
    np.testing.assert_allclose(dishes["mean_size"], 1 + dishes["r"] * dishes["tau"])
    assert dishes["weight"] @ dishes["mean_size"] == pytest.approx(sizes.mean())
    early, late = (dishes[side(dishes["alpha"], dishes["beta"])] for side in (np.less, np.greater))
    means = [np.average(x["mean_size"], weights=x["weight"]) for x in (early, late)]
    assert means[0] > 1.2 * means[1], "the morning's trades are the larger"


def test_single_trades_are_assigned_by_bayes_rule(stock_fit):
    dishes, events = stock_fit.dishes(1).sort_index(), stock_fit.events
    a, b, r, tau, weight = (dishes[x].to_numpy() for x in ("alpha", "beta", "r", "tau", "weight"))
    t, q = events.times[1][:, None], events.sizes[1][:, None]
    terms = weight * stats.beta.pdf(t, a, b) * stats.nbinom.pmf(q - 1, r, 1 / (1 + tau))
    expected = terms / terms.sum(1, keepdims=True)
    np.testing.assert_allclose(stock_fit.assignments(1), expected, atol=1e-8)


def test_each_batched_trade_is_assigned_to_dishes_near_its_time(batched_fit):
    found, dishes = batched_fit.assignments(2), batched_fit.dishes()
    times = batched_fit.events.times[2]
    assert found.shape == (len(times), len(dishes))
    np.testing.assert_allclose(found.sum(axis=1), 1)
    centres = found @ (dishes["alpha"] / (dishes["alpha"] + dishes["beta"]))
    assert np.abs(centres - times).mean() < 0.05


def test_empty_days_groups_and_logs_have_tables_too():
    fit = jhpp.fit(market(), jhpp.Prior(gamma_root=30), chains=1, warmup=20, draws=10)
    assert fit.assignments(2).shape == (0, len(fit.dishes()))
    assert fit.coarsening == dict.fromkeys("xyzw", 1)
    assert not fit.dishes(group="x")["weight"].equals(fit.dishes(group="z")["weight"])
    assert fit.dishes()["peak"].between(0, 1).all()
    with pytest.raises(jhpp.InputError, match="day must be a day's index"):
        fit.assignments(5)
    log = jhpp.fit(jhpp.Events.from_arrays([[0.2, 0.4], [0.3], []]), chains=1, warmup=5, draws=5)
    assert (log.dishes()["mean_size"] == 1).all()
    assert log.dishes()["tau"].isna().all()


def test_the_figures_number_the_dishes_as_the_tables_do(fit):
    expected = fit.dishes(1).head(3)
    for ax in (plots.components(fit, day=1, named=3), plots.parameters(fit, "tau", day=1, named=3)):
        labels = " ".join(text.get_text() for text in ax.get_legend().get_texts())
        found = re.findall(r"dish (\d+), ([\d.]+%)", labels)
        assert found == [(str(x), f"{y:.1%}") for x, y in expected["weight"].items()]
    peak = ax.lines[0].get_xdata()[np.argmax(ax.lines[0].get_ydata())]
    assert ax.lines[0].get_xdata().min() < expected["tau"].iloc[0] < 100 * peak


def figures_of(fit):
    checks = fit.check()
    for draw in (plots.curve, plots.intensity, plots.compare, plots.components, plots.trace):
        yield draw(fit)
    yield from (plots.counts(fit), plots.parameters(fit, "alpha", named=1), plots.residuals(checks))
    yield from (plots.envelope(checks), plots.envelope(checks, "sizes"))


def is_marked(ax):
    return any(text.get_text() == "NOT CONVERGED" for text in ax.findobj(Text))


def test_only_the_figures_of_an_unconverged_fit_say_so(batched_fit):
    short = jhpp.fit(bursty_days(), warmup=5, draws=10, progress=False)
    assert not any(map(is_marked, figures_of(batched_fit)))
    pyplot.close("all")
    assert all(map(is_marked, figures_of(short)))
    assert is_marked(plots.compare([batched_fit, short]))
    with pytest.warns(UserWarning, match="not converged"):
        assert is_marked(plots.fan(short.forecast("30min")))
