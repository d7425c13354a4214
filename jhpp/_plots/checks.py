"""Figures of the model checks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jhpp._checking import envelopes
from jhpp._checking.checks import Checks, findings_of
from jhpp._checking.findings import Findings
from jhpp._data.events import observations
from jhpp._plots import axes
from jhpp._utils.errors import InputError
from jhpp._utils.validation import day_index, one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def residuals(checks: Checks, *, ax: Axes | None = None) -> Axes:
    """The gaps in rescaled time against the model's. Bursts lift the curve at its left."""
    found = findings_of(checks)
    events = found.posterior.events
    if observations(events).is_binned:
        raise InputError("Bars have no gaps between trades. Draw plots.envelope instead.")
    ax, pooled, x = axes.axes_or_new(ax), np.sort(found.gaps.pooled), np.linspace(0, 1, 501)
    reach = 1.36 / len(pooled) ** 0.5
    ax.fill_between(x, x - reach, x + reach, color=axes.BLUE, alpha=0.25, linewidth=0)
    ax.plot(x, x, color=axes.BLUE, linewidth=1, label="the model, with its 95% band")
    ax.plot(x, np.searchsorted(pooled, x) / len(pooled), color=axes.ORANGE, label="observed")
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="the model's share of gaps that are shorter")
    ax.set_ylabel("observed share")
    axes.titled(ax, found.posterior.tree.paths[0], "gaps in rescaled time")
    axes.legend(ax, loc="lower right")
    return ax


def envelope(
    checks: Checks, of: str = "volume", *, day: int | None = None, ax: Axes | None = None
) -> Axes:
    """What was observed, inside 90% of the days that the posterior draws in its place.

    Args:
        of: `"volume"` or `"trades"` for one day's curve, or `"sizes"` for all the days' sizes.
        day: An index. The default is the first day that has trades.
    """
    found, of = findings_of(checks), one_of("of", of, ("volume", "trades", "sizes"))
    events = found.posterior.events
    if of == "sizes":
        if not events.has_sizes:
            raise InputError("These events have no sizes to draw. Give of='trades'.")
        return _sizes(found, axes.axes_or_new(ax))
    day = found.days[0] if day is None else day_index(day, len(events))
    if not len(events.times[day]):
        raise InputError(f"Day {day} has no events. Give one that has, such as {found.days[0]}.")
    cells, at = found.cells, found.days.index(day) if day in found.days else None
    if at is None:
        cells, at = (
            envelopes.envelopes(np.random.default_rng(found.seed), found.posterior, [day]),
            0,
        )
    own, ax = cells.get(of, cells["trades"]), axes.axes_or_new(ax)
    seen, again = (envelopes.cumulative(x[..., at, :]) for x in (own.observed, own.replicated))
    middle, x = np.median(again, 0), envelopes.CELLS[1:]
    axes.band(ax, x, again - middle, label="90% of replicates")
    ax.plot(x, seen - middle, color=axes.ORANGE, label="observed")
    axes.on_the_clock(ax, events, day)
    ax.set_ylabel("share done, less the replicates' median")
    axes.titled(
        ax, events.groups[day], f"{observations(events).noun(of)} on {axes.day_name(events, day)}"
    )
    axes.in_percent(ax)
    axes.legend(ax)
    return ax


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
    return ax
