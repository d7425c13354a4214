"""This module draws how each kind of day, such as an expiry, changes the volume in each bin."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jhpp._data.session import Session
from jhpp._forecast.learning.effects import Effect, in_percent
from jhpp._forecast.past.day_bins import Edges
from jhpp._forecast.past.kinds import HALF_DAY
from jhpp._plots import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = (axes.BLUE, axes.ORANGE, "#20794d", "#8e44ad")


def largest_effects(
    effects: list[Effect], grid: Edges, session: Session, group: tuple[str, ...], *, ax: Axes
) -> Axes:
    """Draw the effects of the four kinds of day that change the volume most, with 90% bands.

    Half days are left out.
    """
    ax, whole_days = axes.axes_or_new(ax), [x for x in effects if x.kind != HALF_DAY]
    ranked = sorted(whole_days, key=lambda effect: -np.mean(effect.bins.mean**2))
    for effect, colour in zip(ranked, _COLOURS, strict=False):
        middle, low, high = (1 + part for part in in_percent(effect.bins))
        ax.stairs(high, grid, baseline=low, fill=True, color=colour, alpha=0.12, linewidth=0)
        label = axes.plain((effect.kind,))
        ax.stairs(middle, grid, baseline=None, color=colour, linewidth=1.6, label=label)
    ax.axhline(1, color=axes.GREY, linewidth=1)
    ax.set_yscale("log", base=2)
    ax.yaxis.set_major_formatter(lambda value, _: f"×{value:.3g}")
    ax.set_ylim(min(ax.get_ylim()[0], 0.5), max(ax.get_ylim()[1], 2))
    axes.label_session(ax, session)
    axes.titled(ax, group, "what the kind of day does to volume")
    axes.legend(ax, ncols=2)
    return ax
