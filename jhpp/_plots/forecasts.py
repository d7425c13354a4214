"""The fan chart of a forecast."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jhpp._forecast.forecast import Forecast, parts_of
from jhpp._plots import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def fan(forecast: Forecast, *, ax: Axes | None = None) -> Axes:
    """Each bin's median volume in its 50%, 80% and 90% intervals, after any finished bins."""
    parts = parts_of(forecast)
    ax, session, finished = axes.axes_or_new(ax), parts.session, len(parts.so_far)
    edges = np.append(0, session.to_times(parts.bins[:, 1]))
    if finished:
        ax.stairs(parts.so_far, edges[: finished + 1], fill=True, color="#c3c7cd", label="so far")
    for probability, colour in ((0.9, "#d9e5f3"), (0.8, "#b6cde7"), (0.5, "#86add7")):
        low, high = forecast.interval(probability)
        label = f"{probability:.0%}"
        ax.stairs(high, edges[finished:], baseline=low, fill=True, color=colour, label=label)
    ax.stairs(
        forecast.volume,
        edges[finished:],
        baseline=None,
        color=axes.BLUE,
        linewidth=2,
        label="median",
    )
    axes.label_session(ax, session)
    day = forecast.date or "the next day"
    axes.titled(
        ax,
        forecast.group,
        f"{parts.unit} in each bin, {'for the rest of' if finished else 'on'} {day}",
    )
    axes.in_counts(ax)
    axes.legend(ax, loc="upper center", ncols=5, columnspacing=1, handlelength=1.2)
    ax.set_ylim(0, 1.15 * max(forecast.interval()[1].max(), parts.so_far.max(initial=0)))
    return ax
