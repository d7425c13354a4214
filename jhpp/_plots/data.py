"""This module draws the events themselves, with no model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jhpp._data.events import Events, check_events, observations
from jhpp._data.tree import Tree, is_own_path
from jhpp._plots import axes
from jhpp._poisson.coarsening.pseudo_events import with_pseudo_events
from jhpp._posterior.posterior import KINDS
from jhpp._utils.errors import InputError
from jhpp._utils.validation import one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jhpp._api.fit import Group

_MAX_DAYS = 400


def cumulative(
    events: Events, *, of: str = "volume", group: Group | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each day's running total of volume or of trades, from the open to the close.

    The lines run from dark for the first day to light for the last.

    Args:
        events: The trades, bars or other events to draw.
        of: `"volume"` for the running total in lots, or `"trades"` for the number of trades. Bars
            always show their volume.
        group: The stock or sector whose days are drawn, as a name such as `"AAPL"` or a path such
            as `("tech", "AAPL")`. The default is all the days. At most 400 days are drawn, evenly
            spread.
        ax: The matplotlib axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Examples:
        >>> ax = jhpp.plots.cumulative(jhpp.simulate(like="pzza"), of="trades")
        >>> ax.get_title(loc="left")
        'PZZA: cumulative trades, by day'
    """
    (path, days), of = days_of(events, group), one_of("of", of, KINDS)
    ax = axes.axes_or_new(ax)
    for day, style in zip(days, axes.day_styles(len(days)), strict=True):
        ax.plot(*observations(events).running_total(day, of), **line_of(events) | style)
    axes.on_the_clock(ax, events)
    axes.titled(ax, path, f"cumulative {observations(events).noun(of)}, by day")
    axes.in_counts(ax)
    axes.day_legend(ax, events, days, loc="upper left")
    ax.set_ylim(bottom=0)
    return ax


def time_densities(events: Events, *, group: Group | None = None, ax: Axes | None = None) -> Axes:
    """Draw a kernel density estimate of each day's trade times, and one of all the days together.

    The densities are over times from 0 to 1, so an even pace has a height of 1. Bars are drawn from
    a few times a day that are spaced to follow their volume.

    Args:
        events: The trades, bars or other events to draw.
        group: The stock or sector whose days are drawn, as a name such as `"AAPL"` or a path such
            as `("tech", "AAPL")`. The default is all the days. At most 400 days are drawn, evenly
            spread.
        ax: The matplotlib axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Examples:
        >>> ax = jhpp.plots.time_densities(jhpp.simulate(like="pzza"))
        >>> ax.get_legend_handles_labels()[1]
        ['all the days', '2013-01-02', '2013-01-31']
    """
    path, days = days_of(events, group)
    ax, top, events = axes.axes_or_new(ax), [1.0], with_pseudo_events(events)
    for day, style in zip(days, axes.day_styles(len(days)), strict=True):
        if len(times := events.times[day]):
            x, heights = axes.density(times, 0, 1, 0.15 * len(times) ** -0.2)
            ax.plot(x, heights, **style)
            top.append(heights.max())
    if len(times := np.concatenate([events.times[day] for day in days])):
        x, heights = axes.density(times, 0, 1, 0.15 * len(times) ** -0.2)
        ax.plot(x, heights, color="black", label="all the days")
        ax.set_ylim(0, 1.25 * max(np.quantile(top, 0.95), heights.max()))
    axes.on_the_clock(ax, events)
    axes.titled(ax, path, "density of the times, by day")
    axes.day_legend(ax, events, days, loc="upper center", ncols=3)
    return ax


def size_boxes(events: Events, *, group: Group | None = None, ax: Axes | None = None) -> Axes:
    """Draw a box plot of each day's trade sizes, in lots on a logarithmic scale.

    The whiskers reach from the 5th to the 95th percentile, and sizes beyond them are dots.

    Args:
        events: The trades or other events to draw. They must have sizes.
        group: The stock or sector whose days are drawn, as a name such as `"AAPL"` or a path such
            as `("tech", "AAPL")`. The default is all the days. At most 400 days are drawn, evenly
            spread.
        ax: The matplotlib axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Raises:
        InputError: The events have no sizes, as with bars.

    Examples:
        >>> ax = jhpp.plots.size_boxes(jhpp.simulate(like="pzza"))
        >>> ax.get_title(loc="left"), ax.get_ylabel()
        ('PZZA: sizes, by day', 'lots')
    """
    path, days = days_of(events, group)
    if not events.has_sizes:
        raise InputError("These events have no sizes to draw. Read them with a column of sizes.")
    ax, boxes, places = axes.axes_or_new(ax), [], []
    for place, day in enumerate(days):
        if len(sizes := np.asarray(events.sizes[day])):
            levels = np.quantile(sizes, [0.05, 0.25, 0.5, 0.75, 0.95], method="nearest")
            beyond = np.unique(sizes[(sizes < levels[0]) | (sizes > levels[-1])])
            names = ("whislo", "q1", "med", "q3", "whishi")
            boxes.append(dict(zip(names, levels, strict=True)) | {"fliers": beyond})
            places.append(place)
    if boxes:
        ax.bxp(
            boxes,
            places,
            widths=0.7,
            manage_ticks=False,
            patch_artist=True,
            boxprops={"facecolor": "#c7d8ec", "edgecolor": axes.BLUE},
            medianprops={"color": axes.ORANGE, "linewidth": 1.5},
            whiskerprops={"color": axes.BLUE},
            showcaps=False,
            flierprops={"marker": ".", "markersize": 2, "markeredgecolor": axes.GREY},
        )
    ticks = np.unique(np.linspace(0, len(days) - 1, 4).round().astype(int))
    ax.set_xticks(ticks, [axes.day_name(events, days[tick]) for tick in ticks], fontsize="small")
    ax.set(yscale="log", xlim=(-1, len(days)), ylabel=observations(events).noun("volume"))
    axes.in_counts(ax)
    axes.titled(ax, path, "sizes, by day")
    return ax


def days_of(events: Events, group: Any) -> tuple[tuple[str, ...], list[int]]:
    """Return a group's path and its days' indices, thinned evenly if there are too many to draw."""
    check_events("events", events)
    tree = Tree.of(events.groups)
    node = tree.node(group)
    if not is_own_path(group, tree.paths[node]):
        raise InputError(f"The group {group!r} has no days. Give one such as {events.groups[0]!r}.")
    days = tree.days_under(node)
    return tree.paths[node], days[:: -(-len(days) // _MAX_DAYS)]


def line_of(events: Events) -> dict[str, Any]:
    return {"drawstyle": "default" if observations(events).is_binned else "steps-post"}
