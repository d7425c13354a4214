import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import market

import jhpp
from jhpp import InputError, plots

FIGURES = {
    "cumulative": lambda fit, **ax: plots.cumulative(fit.events, **ax),
    "time_densities": lambda fit, **ax: plots.time_densities(fit.events, **ax),
    "size_boxes": lambda fit, **ax: plots.size_boxes(fit.events, **ax),
    "curve": plots.curve,
    "intensity": lambda fit, **ax: plots.intensity(fit, day=-1, of="volume", **ax),
    "compare": lambda fit, **ax: plots.compare([fit, fit], **ax),
    "components": plots.components,
    "parameters": lambda fit, **ax: plots.parameters(fit, "tau", **ax),
    "trace": lambda fit, **ax: plots.trace(fit, "tables", **ax),
    "counts": plots.counts,
    "residuals": lambda fit, **ax: plots.residuals(fit.check(), **ax),
    "envelope": lambda fit, **ax: plots.envelope(fit.check(), **ax),
    "fan": lambda fit, **ax: plots.fan(fit.forecast(so_far=[300, 0]), **ax),
}


def new_axes():
    return Figure().subplots()


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_data()


@pytest.mark.parametrize(
    "name", [x for x in plots.__all__ if x != "gain"]
)  # That is of a backtest.
def test_each_draws_on_the_axes_given_and_the_symbol_stays_text(stock_fit, name):
    ax = new_axes()
    assert FIGURES[name](stock_fit, ax=ax) is ax
    assert ax.has_data()
    ax.figure.savefig(io.BytesIO(), dpi=30)  # As mathematics, the symbol would not parse.
    texts = [ax.get_title("left"), *ax.get_legend_handles_labels()[1]]
    assert any(r"<b>\$=1_\$/x" in text for text in texts)


def test_the_curves_are_the_fits_and_the_datas(stock_fit):
    ax, sizes = plots.curve(stock_fit, day=1, ax=new_axes()), stock_fit.events.sizes[1]
    x, fitted = line(ax, "fitted")
    np.testing.assert_allclose(fitted, stock_fit.curve(x, day=1).mean((0, 1)))
    np.testing.assert_allclose(line(ax, "observed")[1][1:-1], sizes.cumsum() / sizes.sum())
    assert plots.cumulative(stock_fit.events, ax=new_axes()).lines[1].get_ydata()[-1] == sizes.sum()


def test_the_rate_integrates_to_the_days_trades(stock_fit):
    x, rate = line(plots.intensity(stock_fit, day=0, ax=new_axes()), "MAP draw")
    assert 6.5 * np.trapezoid(rate, x) == pytest.approx(len(stock_fit.events.times[0]), rel=0.1)


def test_the_histogram_counts_each_trade_in_its_own_bin(stock_fit):
    heights, edges, _ = plots.intensity(stock_fit, day=0, ax=new_axes()).patches[0].get_data()
    counts = np.histogram(stock_fit.events.times[0], edges)[0]
    np.testing.assert_allclose(6.5 * heights * np.diff(edges), counts, atol=1e-9)


def test_the_axis_is_on_the_clock_and_skips_a_break():
    events = jhpp.Events.from_arrays([[0.5]], session=[("09:00", "11:00"), ("12:30", "15:30")])
    ax = plots.cumulative(events, ax=new_axes())
    ticks = dict(
        zip((text.get_text() for text in ax.get_xticklabels()), ax.get_xticks(), strict=True)
    )
    assert ticks == pytest.approx(
        {"09:00": 0, "10:00": 0.2, "11:00": 0.4, "13:00": 0.5, "14:00": 0.7, "15:00": 0.9}
    )


def test_curves_take_times_on_the_clock(stock_fit):
    np.testing.assert_array_equal(stock_fit.curve(["12:45", "16:00"]), stock_fit.curve([0.5, 1]))
    assert stock_fit.curve("12:45").shape[-1] == 1


def test_a_market_with_an_empty_day_draws_each_stock(tree_fit):
    for draw in (plots.cumulative, plots.time_densities, plots.size_boxes):
        for group in ("y", "b", None):
            draw(market(), group=group, ax=new_axes()).figure.savefig(io.BytesIO(), dpi=30)
    names = plots.compare(tree_fit, ax=new_axes()).get_legend_handles_labels()[1]
    assert names == list(dict.fromkeys(group[-1] for group in tree_fit.events.groups))


def test_bad_arguments(stock_fit):
    no_sizes = jhpp.Events.from_arrays([[0.5]])
    for draw, message in [
        (lambda: plots.curve(stock_fit.events), "Give a jhpp.Fit"),
        (lambda: plots.cumulative(stock_fit), "must be a jhpp.Events"),
        (lambda: plots.curve(stock_fit, ax=Figure().subplots(2)), "one matplotlib Axes"),
        (lambda: plots.size_boxes(no_sizes), "no sizes"),
        (lambda: plots.parameters(stock_fit, "gamma"), "name must be"),
        (lambda: plots.components(stock_fit, day=3), "from 0 to 2"),
        (lambda: plots.residuals(stock_fit), r"fit\.check\(\)"),
        (lambda: plots.fan(stock_fit), r"fit\.forecast\(\)"),
    ]:
        with pytest.raises(InputError, match=message):
            draw()
