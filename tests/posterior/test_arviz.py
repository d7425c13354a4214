"""ArviZ's own tools on the export. `make installs` runs this under 0.23 and under 1.x."""

import traceback

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from support import shares_done

import jhpp
from jhpp._posterior.export import import_arviz


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def is_drawn(values):
    """Whether an open figure has a line through these values."""
    panels = [ax for number in pyplot.get_fignums() for ax in pyplot.figure(number).axes]
    lines = [line.get_ydata() for ax in panels for line in ax.lines]
    return any(np.shape(y) == values.shape and np.allclose(y, values) for y in lines)


def test_summary(stock_fit):
    table = import_arviz().summary(stock_fit.to_arviz())
    assert {"n_dishes", "volume_curve[0.5]", "n_tables[2]"} <= set(table.index)
    middle = stock_fit.curve([0.5]).mean()
    assert float(table.loc["volume_curve[0.5]", "mean"]) == pytest.approx(middle, abs=0.01)


def test_the_trace_plot_draws_each_chains_curve(stock_fit):
    import_arviz().plot_trace(stock_fit.to_arviz(), var_names=["volume_curve", "n_dishes"])
    assert all(map(is_drawn, stock_fit.curve([0.5])[..., 0]))
    assert all(map(is_drawn, stock_fit._result.posterior.draws.n_dishes))


def test_the_rank_plot_labels_the_times(stock_fit):
    import_arviz().plot_rank(stock_fit.to_arviz(), var_names=["volume_curve"])
    labels = " ".join(text.get_text() for text in pyplot.gcf().findobj(Text))
    assert all(word in labels for word in ("volume_curve", "0.05", "0.95"))


def test_the_acceptance_plot(stock_fit):
    arviz, data = import_arviz(), stock_fit.to_arviz()
    if arviz.__version__.startswith("0."):
        arviz.plot_trace(data.sample_stats, var_names=["acceptance_rate", "share_moved"])
    else:
        arviz.plot_trace(data, group="sample_stats", var_names=["acceptance_rate", "share_moved"])
    for name in ("acceptance_rate", "share_moved"):
        assert all(map(is_drawn, stock_fit._result.run.statistics[name]))


@pytest.fixture(scope="module")
def bursty_fit(stock_fit):
    return jhpp.fit(stock_fit.events, model="bursty", chains=2, draws=200, progress=False)


@pytest.fixture(params=["stock_fit", "bursty_fit", "bars_fit"])
def any_fit(request):
    return request.getfixturevalue(request.param)


def test_the_curves_are_exported_at_the_times_asked_for(any_fit):
    curve = any_fit.to_arviz(times=["10:00", "15:00"]).posterior["volume_curve"]
    np.testing.assert_allclose(curve["time"], [1 / 13, 11 / 13])
    np.testing.assert_allclose(curve, any_fit.curve(["10:00", "15:00"]))
    for times in ([], [0.5, 0.5], [2]):
        with pytest.raises(jhpp.InputError, match="time"):
            any_fit.to_arviz(times)


def test_the_predictive_groups_match_the_observed_data(any_fit):
    data = any_fit.to_arviz([0.5, 0.25], posterior_predictive=True, prior=True)
    seen, events = data["observed_data"], any_fit.events
    if events.has_sizes:
        expected = shares_done(events, np.array([0.5, 0.25]), "volume")
        np.testing.assert_allclose(seen["volume_share"], expected.ravel())
    for group in ("posterior_predictive", "prior_predictive"):
        assert set(data[group].data_vars) == set(seen.data_vars)
        for name, values in data[group].data_vars.items():
            assert values.dims == ("chain", "draw", *seen[name].dims)
            assert values.shape[2:] == seen[name].shape
            assert np.isfinite(values).all()
    assert data["posterior_predictive"].sizes["draw"] == data["posterior"].sizes["draw"]
    kind = "trade" if events.has_sizes else "volume"
    before, after = (data[x][f"{kind}_curve"].sel(time=0.5) for x in ("prior", "posterior"))
    assert float(before.mean()) == pytest.approx(0.5, abs=0.05), "the priors are symmetric"
    assert before.std() > after.std()
    for group, curve in (("prior_predictive", before), ("posterior_predictive", after)):
        days = data[group][f"{kind}_share"][..., seen["time"].values == 0.5]
        assert float(days.mean()) == pytest.approx(float(curve.mean()), abs=0.08)
        assert days.std() > 0.8 * curve.std()
    assert "volume_share" not in any_fit.to_arviz()["observed_data"]


@pytest.mark.parametrize("group", ["posterior", "prior"])
def test_the_predictive_plot(any_fit, group):
    arviz, data = import_arviz(), any_fit.to_arviz(posterior_predictive=True, prior=True)
    if arviz.__version__.startswith("0."):
        arviz.plot_bpv(data)
        arviz.plot_ppc(data, group=group, num_pp_samples=10, random_seed=0)
    else:
        arviz.plot_ppc_pit(data, group=f"{group}_predictive")
        arviz.plot_ppc_interval(data, group=f"{group}_predictive", var_names=["volume_share"])
        arviz.plot_ppc_dist(data, group=f"{group}_predictive", num_samples=10, kind="ecdf")
    labels = " ".join(text.get_text() for text in pyplot.gcf().findobj(Text))
    assert "volume_share" in labels
    assert all(len(ax.lines) >= 10 for ax in pyplot.gcf().axes if ax.lines)


def test_arviz_refuses_to_rank_the_two_models(stock_fit, bursty_fit):
    arviz, bursty = import_arviz(), bursty_fit.to_arviz()
    with pytest.raises((TypeError, ValueError)) as caught:
        arviz.compare({"paper": stock_fit.to_arviz(), "bursty": bursty})
    assert "several log likelihood" in "".join(traceback.format_exception(caught.value))
    assert len(arviz.compare({"one": bursty, "other": bursty})) == 2
