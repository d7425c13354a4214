"""ArviZ's own tools on the export. `make installs` runs this under 0.23 and under 1.x."""

import numpy as np
import pytest
from matplotlib import pyplot

from jhpp._posterior.export import import_arviz


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def drawn():
    """How many things the open figures hold."""
    panels = [ax for number in pyplot.get_fignums() for ax in pyplot.figure(number).axes]
    return sum(len(ax.lines) + len(ax.patches) + len(ax.collections) for ax in panels)


def test_summary(stock_fit):
    table = import_arviz().summary(stock_fit.to_arviz())
    assert {"n_dishes", "volume_curve[0.5]", "n_tables[2]"} <= set(table.index)
    middle = stock_fit.curve([0.5]).mean()
    assert float(table.loc["volume_curve[0.5]", "mean"]) == pytest.approx(middle, abs=0.01)


@pytest.mark.parametrize("plot", ["plot_trace", "plot_rank"])
def test_trace_and_rank_plots(stock_fit, plot):
    getattr(import_arviz(), plot)(stock_fit.to_arviz(), var_names=["volume_curve", "n_dishes"])
    assert drawn() >= 12


def test_the_acceptance_plot(stock_fit):
    arviz, data = import_arviz(), stock_fit.to_arviz()
    if arviz.__version__.startswith("0."):
        arviz.plot_trace(data.sample_stats, var_names=["acceptance_rate", "share_moved"])
    else:
        arviz.plot_trace(data, group="sample_stats", var_names=["acceptance_rate", "share_moved"])
    assert drawn() >= 4
    assert np.isfinite(data.sample_stats["acceptance_rate"]).all()
