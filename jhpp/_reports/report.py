"""A fit's report shows its convergence, curves, forecast, model checks and data."""

from collections.abc import Iterator, Sequence
from functools import partial

from jhpp import plots
from jhpp._api.fit import Fit, Group, posterior_of, result_of
from jhpp._checking.checks import Checks, findings_of
from jhpp._checking.coverage import REPLICATES
from jhpp._checking.unusual import CHANCE
from jhpp._data.events import Events, is_traded, left_out_table, stock_table
from jhpp._inference.summary import diagnostic_rows, settings_lines
from jhpp._plots.checks import intervals
from jhpp._plots.curves import busiest_stocks
from jhpp._reports.next_day import add_next_day
from jhpp._reports.page import Drawing, Page
from jhpp._utils.text import name_of

_MAX_STOCKS, _MAX_UNUSUAL = 12, 20
_AMONG = (
    "The line is one observed day's curve. The band holds 90% of the days that the posterior "
    "simulates in its place."
)
SIDE_BY_SIDE = (
    "Where a line is above 0, a new day of that stock is expected to be ahead of an even pace. "
    "Each band is a 90% credible interval."
)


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
        page.text(f"These are the busiest {len(paths)} of {stocks:,}. Pick others with --groups.")
    page.figures(_curves(fit, paths))
    add_next_day(page, fit, paths)

    page.heading("Does the model fit?")
    if is_traded(fit.events).any():
        _checks(page, fit, later, seed)
    else:
        page.text("The days are all empty, so there is nothing to check.")
    page.heading("The data, and the rows that were left out")
    page.table(stock_table(fit.events))
    if fit.events.left_out:
        page.table(left_out_table(fit.events))
    else:
        page.text("No row was left out.")
    return page


def _curves(fit: Fit, paths: list[tuple[str, ...]]) -> Iterator[Drawing]:
    events, posterior = fit.events, posterior_of(fit)
    if len(paths) > 1:
        for of in ("volume", "trades") if events.has_sizes else ("volume",):
            yield "side-by-side", SIDE_BY_SIDE, partial(plots.compare, fit, groups=paths, of=of)
    for path in paths:
        caption = (
            "The band shows the uncertainty in a new day's expected curve. Single days scatter "
            "more widely than the band."
        )
        yield "curve", caption, partial(plots.curve, fit, group=path)
        caption = (
            "The line is the fitted rate of trading on an average day. The histogram is the mean "
            "of the observed days."
        )
        yield "intensity", caption, partial(plots.intensity, fit, group=path)
    if len(paths) == 1 and posterior.tree.parents:
        days = posterior.tree.days_under(posterior.node(None, paths[0]))
        day = max(zip(is_traded(events)[days], days, strict=True))[1]
        caption = "This compares the last traded day's observed curve with its fitted curve."
        yield "day-curve", caption, partial(plots.curve, fit, day=day)
        caption = "This compares the last traded day's observed and fitted rates of trading."
        yield "day-intensity", caption, partial(plots.intensity, fit, day=day)


def _checks(page: Page, fit: Fit, later: Events | None, seed: int) -> None:
    checks = fit.check(later, seed=seed)
    found = findings_of(checks)
    page.text(found.verdict(), checks.passed)
    if not fit.converged:
        page.text("The chains have not converged, which may by itself fail a check.")
    page.table(found.rows(), words=True)
    if later is None:
        page.text("For the held-out score, give later days with --held-out FILE.")
    page.figures(_of_checks(checks))
    if found.unusual:
        page.heading("Unusual days")
        chance = CHANCE * len(found.observed.kinds)
        page.text(
            f"Each of these days strays further from its stock's curve than all {REPLICATES} days "
            f"that were simulated in its place. Up to {chance:.0%} of days would do so by chance."
        )
        page.table(found.unusual_rows()[: 1 + _MAX_UNUSUAL], words=True)
        page.figures(
            ("unusual-day", _AMONG, partial(plots.envelope, checks, x.of, day=x.day))
            for x in found.unusual[: 0 if found.has_events else 2]
        )


def _of_checks(checks: Checks) -> Iterator[Drawing]:
    found = findings_of(checks)
    if found.coverages:
        caption = (
            "Each point is the share of observed values that fall within the 90% intervals of "
            "simulated days. Its line reaches two standard errors. Orange marks a failed check."
        )
        yield "intervals", caption, partial(intervals, checks)
    has_own_checks = found.has_events and found.posterior.describes_each_event
    if has_own_checks:
        caption = (
            "If the model is right, the two lines agree. Bursts of trades lift the observed line "
            "above the model's at the left."
        )
        yield "residuals", caption, partial(plots.residuals, checks)
    for of in found.observed.kinds:
        yield f"{of}-envelope", _AMONG, partial(plots.envelope, checks, of)
    if has_own_checks and found.posterior.events.has_sizes:
        caption = (
            "Each point is the observed count in a range of sizes. Each bar holds 90% of the "
            "counts that the posterior simulates."
        )
        yield "sizes-envelope", caption, partial(plots.envelope, checks, "sizes")
