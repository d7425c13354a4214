"""The report of a fit: the verdict, the curves, the forecast, the checks, and the data."""

from collections.abc import Iterator, Sequence
from functools import partial

from jhpp import plots
from jhpp._api.fit import Fit, Group, posterior_of, result_of
from jhpp._checking.checks import findings_of
from jhpp._data.events import Events, observations, stock_table
from jhpp._data.summary import reason_rows
from jhpp._inference.summary import diagnostic_rows, settings_lines
from jhpp._plots.curves import busiest_stocks
from jhpp._reports.page import Drawing, Page
from jhpp._utils.errors import InputError
from jhpp._utils.text import name_of

_MAX_STOCKS = 12


def report(fit: Fit, groups: Sequence[Group] | None, later: Events | None, seed: int) -> Page:
    result = result_of(fit)
    posterior, tree = result.posterior, result.posterior.tree
    nodes = (
        [posterior.node(None, x) for x in groups]
        if groups
        else busiest_stocks(posterior, _MAX_STOCKS)
    )
    paths = [tree.paths[node] for node in nodes]
    page = Page(f"jhpp report: {name_of(tree.paths[0]) if tree.paths[0] else 'all the days'}")
    page.heading("Have the chains converged?")
    page.text(result.verdict.text, fit.converged)
    page.text(" ".join(settings_lines(result)))
    page.table(diagnostic_rows(result.diagnostics), folded="R-hat and effective sample sizes")

    page.heading("Curves")
    if tree.parents and (stocks := tree.widths[-2]) > len(paths) and not groups:
        page.text(f"These are the busiest {len(paths)} of {stocks:,}. --groups picks others.")
    page.figures(_curves(fit, paths))
    page.heading("The next day")
    try:
        forecasts = [fit.forecast(_bins(fit), group=path) for path in paths]
    except InputError as error:
        page.text(str(error))
    else:
        caption = "Each bin's median, and the intervals that should hold 50%, 80% and 90% of days."
        page.figures(("forecast", caption, partial(plots.fan, x)) for x in forecasts)

    page.heading("Does the model fit?")
    if any(map(len, fit.events.times)):
        _checks(page, fit, later, seed)
    else:
        page.text("The days are all empty, so there is nothing to check.")
    page.heading("The data, and the rows that were left out")
    page.table(stock_table(fit.events))
    if fit.events.left_out:
        page.table([("Left out", "Rows"), *reason_rows(fit.events.left_out)])
    else:
        page.text("No row was left out.")
    return page


def _bins(fit: Fit) -> str | int:
    """Quarter hours, unless bars are wider or the day is long."""
    bars = next((day for day in fit.events.bars if day), None)
    if bars and len(bars.volume) < 26:
        return len(bars.volume)
    return "1h" if fit.events.kind == "events" else "15min"


def _curves(fit: Fit, paths: list[tuple[str, ...]]) -> Iterator[Drawing]:
    events, posterior = fit.events, posterior_of(fit)
    if len(paths) > 1:
        caption = "Above 0, a new day is expected to be ahead of an even pace. Bands hold 90%."
        for of in ("volume", "trades") if events.has_sizes else ("volume",):
            yield "side-by-side", caption, partial(plots.compare, fit, groups=paths, of=of)
    for path in paths:
        caption = "The band is the doubt about the expectation. Single days scatter more widely."
        yield "curve", caption, partial(plots.curve, fit, group=path)
        caption = "The rate on an average day, over the mean of the fitted days."
        yield "intensity", caption, partial(plots.intensity, fit, group=path)
    if len(paths) == 1 and posterior.tree.parents:
        days = posterior.tree.days_under(posterior.node(None, paths[0]))
        day = max(days, key=lambda day: (posterior.counts[day] > 0, day))
        yield "day-curve", "The last day, against its own fit.", partial(plots.curve, fit, day=day)
        yield "day-intensity", "That day's rate.", partial(plots.intensity, fit, day=day)


def _checks(page: Page, fit: Fit, later: Events | None, seed: int) -> None:
    checks, events = fit.check(later, seed=seed), fit.events
    page.text(findings_of(checks).verdict(), checks.passed)
    if not fit.converged:
        page.text("The chains have not converged, which may by itself fail a check.")
    page.table(findings_of(checks).rows(), words=True)
    if later is None:
        page.text("For the held-out score, give later days with --held-out FILE.")
    drawings: list[Drawing] = []
    if not observations(events).is_binned:
        caption = "Under the model the lines agree. Bursts put the observed one above at the left."
        drawings.append(("residuals", caption, partial(plots.residuals, checks)))
    for of in ("trades", "volume") if events.has_sizes else ("trades",):
        caption = "One day's curve, among days that the posterior draws in its place."
        drawings.append((f"{of}-envelope", caption, partial(plots.envelope, checks, of)))
    if events.has_sizes:
        caption = "The counts by size, among the posterior's."
        drawings.append(("sizes-envelope", caption, partial(plots.envelope, checks, "sizes")))
    page.figures(drawings)
