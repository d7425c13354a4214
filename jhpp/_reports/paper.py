"""This report has the paper's table and figures, in its order, with each stock fitted alone."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from jhpp import plots
from jhpp._api.fit import Fit, posterior_of, result_of
from jhpp._data.events import Events, stock_table
from jhpp._inference.summary import settings_lines
from jhpp._reports.page import Page
from jhpp._reports.report import SIDE_BY_SIDE
from jhpp._utils.text import Row


def paper(stocks: Sequence[Events], fits: Sequence[Fit], caveat: str) -> Page:
    page, has_sizes = Page("The paper's experiments"), stocks[0].has_sizes

    def figure(title: str, subjects: Sequence[Any], *panels: tuple[str, str, Callable]) -> None:
        page.heading(title)
        page.figures(
            (word, text, partial(draw, x)) for x in subjects for word, text, draw in panels
        )

    if caveat:
        page.text(caveat, False)
    for fit, result in zip(fits, map(result_of, fits), strict=True):
        page.text(f"{' '.join(settings_lines(result))} {result.verdict.text}", fit.converged)
    page.heading("Table 1: the data")
    page.table(table_1(stocks))
    lots = ("lots", "Each line is a day.", plots.cumulative)
    trades = ("trades", "Each line is a day.", partial(plots.cumulative, of="trades"))
    figure("Cumulative lots and trades", stocks, *[lots] * has_sizes, trades)
    caption = "Each line is a kernel density estimate, reflected at the open and the close."
    times = ("times", caption, plots.time_densities)
    caption = "Each box is a day's sizes. Its whiskers reach the 5th and the 95th percentile."
    sizes = ("sizes", caption, plots.size_boxes)
    figure("Times and sizes", stocks, times, *[sizes] * has_sizes)
    caption = "Each line is a dish, or mixture component. Its thickness shows its weight that day."
    figure(
        "The MAP draw on one day",
        fits,
        ("components", caption, plots.components),
        ("intensity", "The band and the median are over all the draws.", _first_day),
    )
    caption = "Each line is a day's number of tables in the first chain. The paper calls it T*."
    figure(
        "Traces",
        fits,
        ("dishes-trace", "Each line is a chain's number of dishes, the paper's K*.", plots.trace),
        ("tables-trace", caption, partial(plots.trace, of="tables")),
    )
    figure(
        "The numbers of dishes and tables",
        fits,
        ("dishes", "The histogram pools the draws of all the chains.", plots.counts),
        ("tables", "Each line is a day.", partial(plots.counts, of="tables")),
    )
    caption = "These are the day's heaviest dishes. The legend gives their numbers and weights."
    for title, names in [("α and β", ("alpha", "beta")), ("r and τ", ("r", "tau"))][
        : 1 + has_sizes
    ]:
        figure(title, fits, *((x, caption, partial(plots.parameters, name=x)) for x in names))
    kinds = ("volume", "trades") if has_sizes else ("trades",)
    panels = ((f"{of}-side-by-side", SIDE_BY_SIDE, partial(plots.compare, of=of)) for of in kinds)
    figure("The stocks side by side", [fits], *panels)
    return page


def table_1(stocks: Sequence[Events]) -> list[Row]:
    return [stock_table(stocks[0])[0], *(stock_table(events)[1] for events in stocks)]


def _first_day(fit: Fit, ax: Any) -> None:
    plots.intensity(fit, day=posterior_of(fit).watched_day, ax=ax)
