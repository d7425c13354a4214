"""ArviZ's own tools on the export. `make installs` runs this under 0.23 and under 1.x."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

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
