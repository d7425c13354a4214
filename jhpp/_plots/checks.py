"""This module draws the figures of the model checks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jhpp._checking import coverage, envelopes
from jhpp._checking.checks import Checks, findings_of
from jhpp._checking.findings import Findings
from jhpp._data.events import is_traded, observations
from jhpp._plots import axes
from jhpp._utils.errors import InputError
from jhpp._utils.validation import day_index, one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def residuals(checks: Checks, *, ax: Axes | None = None) -> Axes:
    """Draw the distribution of the gaps between trades against that of a Poisson process.

    Time is first rescaled by each day's fitted curve, which makes a Poisson process's gaps
    exponential. If the model is right, the observed line follows the diagonal, inside its 95% band.
    Bursts of trades lift the line at its left end.

    Args:
        checks: The result of `Fit.check`, for a fit of the paper's model to trades or other single
            events.
        ax: The matplotlib axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Raises:
        InputError: The fit is of bars or of the bursty model, and so does not describe gaps.

    Examples:
        >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
        >>> jhpp.plots.residuals(fit.check()).get_title(loc="left")
        'PZZA: gaps in rescaled time'
    """
    found = findings_of(checks)
    events = found.posterior.events
    if observations(events).is_binned:
        raise InputError("Bars have no gaps between trades. Draw plots.envelope instead.")
    _need_events(found, "the gaps between events")
    ax, pooled, x = axes.axes_or_new(ax), np.sort(found.gaps.pooled), np.linspace(0, 1, 501)
    reach = 1.36 / len(pooled) ** 0.5
    ax.fill_between(x, x - reach, x + reach, color=axes.BLUE, alpha=0.25, linewidth=0)
    ax.plot(x, x, color=axes.BLUE, linewidth=1, label="the model, with its 95% band")
    ax.plot(x, np.searchsorted(pooled, x) / len(pooled), color=axes.ORANGE, label="observed")
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="the model's share of gaps that are shorter")
    ax.set_ylabel("observed share")
    axes.titled(ax, found.posterior.tree.paths[0], "gaps in rescaled time")
    axes.legend(ax, loc="lower right")
    axes.mark_unconverged(ax, found.converged)
    return ax


def envelope(
    checks: Checks, of: str = "volume", *, day: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw what was observed against a band that holds 90% of the model's simulated replicates.

    A day's cumulative curve is drawn as its difference from the replicates' median. The paper's
    model simulates the replicates from that day's own fit. For bars, and in the bursty model, the
    replicates are new days of the same stock.

    Args:
        checks: The result of `Fit.check`.
        of: `"volume"` or `"trades"` for one day's cumulative curve, or `"sizes"` for the number of
            trades of each size over all the checked days. Only the paper's model describes sizes.
        day: The index of the fitted day to draw. The default is the first day that has trades. It
            is ignored for `"sizes"`.
        ax: The matplotlib axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Raises:
        InputError: The day is empty, or sizes are asked of a fit that does not describe them.

    Examples:
        >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
        >>> jhpp.plots.envelope(fit.check(), "trades", day=3).get_title(loc="left")
        'PZZA: trades on 2013-01-07'
    """
    found, of = findings_of(checks), one_of("of", of, ("volume", "trades", "sizes"))
    events = found.posterior.events
    if of == "sizes":
        if not events.has_sizes:
            raise InputError("These events have no sizes to draw. Give of='trades'.")
        _need_events(found, "the sizes of single trades")
        return _sizes(found, axes.axes_or_new(ax))
    day = found.days[0] if day is None else day_index(day, len(events))
    if not is_traded(events)[day]:
        raise InputError(
            f"Day {day} has no events. Give a day that has events, such as {found.days[0]}."
        )
    (x, seen, again), ax = _curves(found, of, day), axes.axes_or_new(ax)
    middle = np.median(again, 0)
    axes.band(ax, x, again - middle, label="90% of replicates")
    ax.plot(x, seen - middle, color=axes.ORANGE, label="observed")
    axes.on_the_clock(ax, events, day)
    ax.set_ylabel("share done, less the replicates' median")
    axes.titled(
        ax, events.groups[day], f"{observations(events).noun(of)} on {axes.day_name(events, day)}"
    )
    axes.in_percent(ax)
    axes.legend(ax)
    axes.mark_unconverged(ax, found.converged)
    return ax


def intervals(checks: Checks, *, ax: Axes | None = None) -> Axes:
    """Draw the coverage of each kind of 90% interval, plus and minus two standard errors."""
    found, ax = findings_of(checks), axes.axes_or_new(ax)
    shown = [check for check in found.checks if check.name in found.coverages]
    low, high = (coverage.NOMINAL + sign * coverage.TOLERANCE for sign in (-1, 1))
    ax.axvspan(low, high, color=axes.BLUE, alpha=0.15, linewidth=0)
    ax.axvline(coverage.NOMINAL, color=axes.BLUE, linewidth=1)
    for row, check in enumerate(shown):
        own, colour = found.coverages[check.name], axes.BLUE if check.passed else axes.ORANGE
        ax.errorbar(own.share, row, xerr=2 * own.error, fmt="o", color=colour)
    ax.set_yticks(range(len(shown)), [check.name for check in shown], fontsize="small")
    ax.set(ylim=(len(shown) - 0.5, -0.5), xlim=(min(ax.get_xlim()[0], 0.8), 1.005))
    ax.locator_params("x", steps=[1, 2, 5, 10])
    ax.xaxis.set_major_formatter("{x:.0%}")
    axes.titled(ax, found.posterior.tree.paths[0], "held by 90% intervals")
    axes.mark_unconverged(ax, found.converged)
    return ax


def _need_events(found: Findings, what: str) -> None:
    if not found.has_events:
        raise InputError(
            f"Only the paper's model describes {what}, and the bursty model sees sums by cell. "
            'Draw plots.envelope of the volume or the trades, or fit with model="poisson".'
        )


def _curves(found: Findings, of: str, day: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the ends of a day's cells, and the observed and replicated shares done by each."""
    if not found.has_events and found.predicted:
        kinds = found.predicted.get(day) or found.predict([day])[day]
        new = kinds.get(of) or next(iter(kinds.values()))
        return new.edges[1:], new.done()[0], new.done()[1:]
    cells = found.cells if day in found.days else found.envelopes([day])
    own, at = cells.get(of, cells["trades"]), found.days.index(day) if day in found.days else 0
    seen, again = (envelopes.cumulative(x[..., at, :]) for x in (own.observed, own.replicated))
    return np.linspace(0, 1, len(seen) + 1)[1:], seen, again


def _sizes(found: Findings, ax: Axes) -> Axes:
    observed, _, replicated = (part[..., 0, :] for part in found.cells["sizes"].pooled())
    shown = slice(0, np.flatnonzero(observed + np.quantile(replicated, 0.95, 0))[-1] + 1)
    least, x = envelopes.SIZE_CLASSES[shown], np.arange(shown.stop)
    low, high = np.quantile(replicated[:, shown], [0.05, 0.95], 0)
    style: dict[str, Any] = {"color": axes.BLUE, "alpha": 0.45, "edgecolor": axes.BLUE}
    ax.bar(x, high - low, 0.8, low, label="90% of replicates", **style)
    ax.plot(x, observed[shown], "o", color=axes.ORANGE, markersize=4, label="observed")
    ax.set_yscale("symlog", linthresh=1)
    ax.set_xticks(x, [f"{size:,.0f}" for size in least], rotation=90, fontsize="small")
    events = found.posterior.events
    ax.set(xlabel="sizes, from this to the next", ylabel=observations(events).noun("trades"))
    ax.set_ylim(0, 2 * max(high.max(), observed.max()))
    axes.in_counts(ax)
    axes.titled(ax, found.posterior.tree.paths[0], "sizes")
    axes.legend(ax)
    axes.mark_unconverged(ax, found.converged)
    return ax
