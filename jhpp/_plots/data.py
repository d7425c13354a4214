"""Figures of the events themselves."""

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
    """Each day's running total of lots, or with `of="trades"` of trades."""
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
    """A kernel estimate of each day's density of times, and of all the days' together."""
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
    """A box plot of each day's sizes, on a log scale. Whiskers reach from 5% to 95% of them."""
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
    """A group's path and its days, or an even spread of them if they are too many to tell apart."""
    check_events("events", events)
    tree = Tree.of(events.groups)
    node = tree.node(group)
    if not is_own_path(group, tree.paths[node]):
        raise InputError(f"The group {group!r} has no days. Give one such as {events.groups[0]!r}.")
    days = tree.days_under(node)
    return tree.paths[node], days[:: -(-len(days) // _MAX_DAYS)]


def line_of(events: Events) -> dict[str, Any]:
    return {"drawstyle": "default" if observations(events).is_binned else "steps-post"}
