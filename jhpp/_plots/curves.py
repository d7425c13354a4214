"""This module draws the fitted volume curves and rates of trading."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jhpp._api.fit import Fit, Group, posterior_of
from jhpp._data.events import is_traded, observations, session_of
from jhpp._data.session import HOUR
from jhpp._plots import axes
from jhpp._plots.data import line_of
from jhpp._posterior.posterior import KINDS, Posterior
from jhpp._utils.errors import InputError
from jhpp._utils.validation import one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS = 400
_MAX_DAYS = 100
_MAX_COMPARED = 20
_GRID = np.linspace(0, 1, 157)


def curve(
    fit: Fit,
    *,
    day: int | None = None,
    group: Group | None = None,
    of: str = "volume",
    ax: Axes | None = None,
) -> Axes:
    """Draw the share of the day's volume done by each time, with its 90% credible band.

    The line is the posterior mean, and the observed days are drawn with it, up to 100 of them. For
    a new day, the band is the uncertainty of the expected curve, so single days scatter outside it.

    Args:
        fit: The result of `jhpp.fit`.
        day: The index of a fitted day, for that day's own curve. The default is the curve that a
            new day is expected to follow.
        group: The stock or sector of the new day, as a name such as `"AAPL"` or a path such as
            `("tech", "AAPL")`. The default is the root of the tree, which is the only stock or else
            the whole market. A stock with no history, such as `("tech", "NEW")`, gets its sector's
            curve. Do not give both `day` and `group`.
        of: `"volume"` for the share of the volume, or `"trades"` for the share of the number of
            trades.
        ax: The matplotlib axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Examples:
        >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
        >>> ax = jhpp.plots.curve(fit)
        >>> ax.get_legend_handles_labels()[1]
        ['observed days', '90% credible band', "a new day's expectation"]
        >>> ax.figure.savefig("curve.png")
    """
    posterior, node, days, path = _chosen(fit, day, group)
    kind, events, ax = KINDS.index(one_of("of", of, KINDS)), fit.events, axes.axes_or_new(ax)
    traded = is_traded(events)
    seen = [d for d in days[:: -(-len(days) // _MAX_DAYS)] if traded[d]]
    style: dict[str, Any] = {"color": axes.GREY, "linewidth": 0.6, "alpha": 0.6}
    style = style if day is None else {"color": axes.ORANGE, "linewidth": 1.2, "zorder": 5}
    for index, one in enumerate(seen):
        x, done = observations(events).running_total(one, of)
        label = None if index else "observed" + " days" * (len(seen) > 1)
        ax.plot(x, done / done[-1], label=label, **line_of(events) | style)
    draws = posterior.curves(_GRID, [node])[kind, :, :, 0]
    axes.band(ax, _GRID, draws, label="90% credible band", zorder=3, alpha=0.3)
    whose = "fitted" if day is not None else "a new day's expectation"
    ax.plot(_GRID, draws.mean((0, 1)), color=axes.BLUE, label=whose, zorder=4)
    axes.on_the_clock(ax, events, day)
    axes.titled(ax, path, f"share of the {observations(events).noun(of)} done{_on(fit, day)}")
    axes.in_percent(ax)
    axes.legend(ax, loc="upper left")
    axes.mark_unconverged(ax, fit.converged)
    ax.set_ylim(0, 1.01)
    return ax


def intensity(
    fit: Fit,
    *,
    day: int | None = None,
    group: Group | None = None,
    of: str = "trades",
    ax: Axes | None = None,
) -> Axes:
    """Draw the rate of trading and its 90% credible band, over a histogram of what was observed.

    The line is the posterior median. The rate is per hour, or per day if the events have no clock.
    For a fitted day of the paper's model, the rate of the most probable (MAP) draw is drawn too.

    Args:
        fit: The result of `jhpp.fit`.
        day: The index of a fitted day, for that day's own rate. The default is the rate of the
            group's average day.
        group: The stock or sector of the average day, as a name such as `"AAPL"` or a path such as
            `("tech", "AAPL")`. The default is the only stock, or else the whole market. Do not give
            both `day` and `group`.
        of: `"trades"` for the rate of trades, or `"volume"` for the rate of lots.
        ax: The matplotlib axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Examples:
        >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
        >>> jhpp.plots.intensity(fit, day=0).get_title(loc="left")
        'PZZA: trades an hour on 2013-01-02'
    """
    posterior, node, days, path = _chosen(fit, day, group)
    kind, events, ax = KINDS.index(one_of("of", of, KINDS)), fit.events, axes.axes_or_new(ax)
    hours = 1 if events.session is None else session_of(events, day).length / HOUR
    per_hour = hours / (posterior.lots_a_unit if of == "volume" else 1)
    trades = sum(len(events.times[d]) for d in days)
    edges = np.linspace(0, 1, 1 + (26 if trades < 300 else 39 if trades < 3000 else 78))
    observed = observations(events)
    edges = edges if (own := observed.own_edges(days[0])) is None else own
    amounts = np.mean([observed.amounts(d, of, edges) for d in days], 0)
    heights = amounts / np.diff(edges) / hours
    ax.stairs(heights, edges, fill=True, color="#d5d8dd", label="observed")
    draws = posterior.intensities(axes.INSIDE, node, mean_day=True)[kind] / per_hour
    middle = np.median(draws, (0, 1))
    axes.band(ax, axes.INSIDE, draws, label="90% credible band", zorder=2)
    ax.plot(axes.INSIDE, middle, color=axes.BLUE, label="median")
    best = None if day is None else posterior_of(fit).map_intensity(axes.INSIDE, days[0], of)
    if best is not None:
        ax.plot(axes.INSIDE, best / per_hour, color=axes.ORANGE, linewidth=1, label="MAP draw")
    axes.on_the_clock(ax, events, day)
    unit = "a day" if events.session is None else "an hour"
    axes.titled(ax, path, f"{observations(events).noun(of)} {unit}{_on(fit, day)}")
    axes.in_counts(ax)
    axes.legend(ax, loc="upper center", ncols=2)
    axes.mark_unconverged(ax, fit.converged)
    # The rate may be infinite at the open and the close, so those peaks may run off the top.
    peak = min(middle[np.abs(axes.INSIDE - 0.5) < 0.45].max(), 2 * heights.max())
    ax.set_ylim(0, 1.3 * max(heights.max(), peak, np.quantile(middle, 0.8), 1e-9))
    return ax


def compare(
    fits: Fit | Sequence[Fit] | Mapping[str, Fit],
    *,
    groups: Sequence[Group] | None = None,
    of: str = "volume",
    ax: Axes | None = None,
) -> Axes:
    """Draw the volume curves of several stocks or several fits, with their 90% credible bands.

    Each line is the share of a new day that is expected to be done by each time, less the share of
    the session that has passed. It lies above 0 where the stock runs ahead of an even pace.

    Args:
        fits: One fit, to draw its stocks. It may also be a list of fits, or a mapping from labels
            to fits, to draw one line for each fit.
        groups: For one fit, a list of the stocks or sectors to draw, each a name or a path such as
            `("tech", "AAPL")`. The default is the fit's 20 busiest stocks.
        of: `"volume"` for the share of the volume, or `"trades"` for the share of the number of
            trades.
        ax: The matplotlib axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Raises:
        InputError: `groups` is given with several fits, or names a group that is not in the fit.

    Examples:
        Draw one fit's volume curve and its trade curve side by side.

        >>> from matplotlib import pyplot
        >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
        >>> figure, (left, right) = pyplot.subplots(1, 2, sharey=True)
        >>> jhpp.plots.compare({"January": fit}, ax=left).get_legend_handles_labels()[1]
        ['January']
        >>> jhpp.plots.compare(fit, of="trades", ax=right).get_title(loc="left")
        'Share of the trades done, less an even pace'
    """
    from matplotlib import colormaps

    kind, entries = KINDS.index(one_of("of", of, KINDS)), _entries(fits, groups)
    ax, colours = axes.axes_or_new(ax), colormaps["tab10"]
    for index, (name, posterior, node) in enumerate(entries):
        ahead = posterior.thinned(_DRAWS).curves(_GRID, [node])[kind, :, :, 0] - _GRID
        colour, dashes = colours(index % 10), "--" if index >= 10 else "-"
        axes.band(ax, _GRID, ahead, color=colour, alpha=0.4 / max(len(entries), 2))
        ax.plot(_GRID, ahead.mean((0, 1)), dashes, color=colour, label=axes.plain(name))
    ax.axhline(0, color=axes.GREY, linewidth=0.8)
    events = entries[0][1].events
    if len({x.events.session for _, x, _ in entries}) == 1:
        axes.on_the_clock(ax, events)
    else:
        ax.set(xlim=(0, 1), xlabel="time of day, from 0 at each one's open to 1 at its close")
    note = max(_approximate(posterior) for _, posterior, _ in entries)
    axes.titled(
        ax, (), f"share of the {observations(events).noun(of)} done, less an even pace{note}"
    )
    axes.in_percent(ax)
    axes.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    listed = (
        [fits] if isinstance(fits, Fit) else fits.values() if isinstance(fits, Mapping) else fits
    )
    axes.mark_unconverged(ax, all(fit.converged for fit in listed))
    return ax


def busiest_stocks(posterior: Posterior, most: int) -> list[int]:
    """Return the nodes of the `most` busiest stocks in tree order, by trades or by bars' volume."""
    tree, observed = posterior.tree, observations(posterior.events)
    if not tree.parents:
        return [0]
    amounts = np.nan_to_num(observed.totals("volume")) if observed.is_binned else posterior.counts
    order = np.argsort(-np.bincount(tree.parents[-1], amounts), kind="stable")[:most]
    return sorted((tree.first_day - tree.widths[-2] + order).tolist())


def _entries(fits: Any, groups: Any) -> list[tuple[tuple[str, ...], Posterior, int]]:
    """Return the name, the posterior and the node of each line that `compare` draws."""
    if isinstance(fits, Fit):
        posterior, groups = posterior_of(fits), [groups] if isinstance(groups, str) else groups
        nodes = [posterior.node(None, x) for x in groups or ()]
        nodes = nodes or busiest_stocks(posterior, _MAX_COMPARED)
        return [(posterior.tree.paths[node][-1:], posterior, node) for node in nodes]
    if groups is not None or not isinstance(fits, Mapping | Sequence) or not fits:
        raise InputError(
            "Give one fit, with or without groups to compare. Or give a list or a mapping of "
            "fits, without groups."
        )
    listed = list(map(posterior_of, fits.values() if isinstance(fits, Mapping) else fits))
    own = [x.tree.paths[0][-1:] or (f"fit {at}",) for at, x in enumerate(listed)]
    names = [(str(name),) for name in fits] if isinstance(fits, Mapping) else own
    return [(name, posterior, 0) for name, posterior in zip(names, listed, strict=True)]


def _chosen(fit: Fit, day: Any, group: Any) -> tuple[Posterior, int, list[int], tuple[str, ...]]:
    """Return a posterior thinned for drawing, and the chosen node with its days and its path."""
    posterior = posterior_of(fit)
    node, tree = posterior.node(day, group), posterior.tree
    is_day = node >= tree.first_day
    days = [node - tree.first_day] if is_day else tree.days_under(node)
    path = fit.events.groups[days[0]] if is_day else tree.paths[node]
    return posterior.for_node(node).thinned(_DRAWS), node, days, path


def _on(fit: Fit, day: int | None) -> str:
    when = "" if day is None else f" on {axes.day_name(fit.events, day % len(fit.events))}"
    return when + _approximate(posterior_of(fit))


def _approximate(posterior: Posterior) -> str:
    return " (approximate)" if posterior.is_approximate else ""
