"""This module holds what the figures share: time axes, colours, legends and escaped names."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jhpp._data.events import Events, session_of
from jhpp._data.session import HOUR, MINUTE, Session, clock_text
from jhpp._utils.errors import InputError
from jhpp._utils.text import name_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREY = "#1f5fa8", "#d9730d", "#8a8f98"
_RED = "#b3341f"
INSIDE = np.sin(np.linspace(0, np.pi / 2, 241)[8:-8]) ** 2
"""Densities are drawn at these times, since they can be infinite exactly at the open and close."""

_STEPS = [*(minutes * MINUTE for minutes in (1, 2, 5, 10, 15, 30)), *(h * HOUR for h in (1, 2, 4))]
_OTHER_SCRIPTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "Source Han Sans SC", "WenQuanYi Zen Hei"),
    *("WenQuanYi Micro Hei", "Droid Sans Fallback", "IPAGothic", "NanumGothic", "PingFang SC"),
    *("Hiragino Sans", "Arial Unicode MS", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic"),
    *("Noto Sans Devanagari", "Noto Sans Thai", "Nirmala UI"),
)
_LONGEST_NAME = 40


def axes_or_new(ax: Axes | None) -> Axes:
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 4), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _fonts() -> list[str]:
    """Return the user's fonts, then any installed fonts for other scripts, as fallbacks."""
    from matplotlib import font_manager, rcParams

    installed = set(font_manager.get_font_names())
    return [*rcParams["font.family"], *(name for name in _OTHER_SCRIPTS if name in installed)]


def plain(group: tuple[str, ...]) -> str:
    """Escape a name, as matplotlib reads $ as mathematics and hides labels that start with _."""
    name = name_of(group)
    name = name if len(name) <= _LONGEST_NAME else f"...{name[-_LONGEST_NAME:]}"
    return (" " * name.startswith("_") + name).replace("$", r"\$")


def titled(ax: Axes, group: tuple[str, ...], text: str) -> None:
    title = f"{plain(group[-1:])}: {text}" if group else text[0].upper() + text[1:]
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold", fontfamily=_fonts())


def mark_unconverged(ax: Axes, converged: bool) -> None:
    """Print NOT CONVERGED on the figure, unless its fit was shown to have converged."""
    if not converged:
        box = {"facecolor": "white", "edgecolor": _RED, "alpha": 0.85, "pad": 2}
        style: dict[str, Any] = {"color": _RED, "fontweight": "bold", "fontsize": "small"}
        place: dict[str, Any] = {"transform": ax.transAxes, "ha": "center", "va": "bottom"}
        ax.text(0.5, 0.03, "NOT CONVERGED", bbox=box, zorder=10, **place, **style)


def on_the_clock(ax: Axes, events: Events, day: int | None = None) -> None:
    """Run the x axis from 0 to 1, and label it with clock times if the events have a session."""
    if events.session is None:
        ax.set(xlim=(0, 1), xlabel="time of day, from 0 at the open to 1 at the close")
    else:
        label_session(ax, session_of(events, day))


def label_session(ax: Axes, session: Session) -> None:
    step = next(step for step in _STEPS if session.length <= 7 * step)
    clocks = np.arange(-(-session.open // step) * step, session.close + 1, step)
    clocks = clocks[session.holds(clocks)]
    times, first = np.unique(session.to_times(clocks), return_index=True)
    ax.set_xticks(times, [clock_text(clock) for clock in clocks[first]])
    for time in session.to_times(np.array(session.edges[1:-1:2], int)):
        ax.axvline(time, color=GREY, linestyle=":", linewidth=1)
    ax.set(xlim=(0, 1), xlabel="time of day")


def label_log_scale(ax: Axes) -> None:
    """Label a logarithmic x axis of under three decades with a few plain numbers."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = ax.get_xlim()
    if high < 1000 * low:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:,.6g}")
        ax.xaxis.set_minor_formatter(NullFormatter())


def in_percent(ax: Axes) -> None:
    from matplotlib.ticker import PercentFormatter

    ax.yaxis.set_major_formatter(PercentFormatter(1))


def in_counts(ax: Axes) -> None:
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")


def band(ax: Axes, x: np.ndarray, draws: Float[np.ndarray, "*draws x"], **style: Any) -> None:
    """Shade the central 90% interval of the draws."""
    low, high = np.quantile(draws.reshape(-1, len(x)), [0.05, 0.95], 0)
    style = {"color": BLUE, "alpha": 0.25, "linewidth": 0, **style}
    ax.fill_between(x, low, high, **style)


def legend(ax: Axes, **style: Any) -> None:
    font = {"size": style.pop("fontsize", "small"), "family": _fonts()}
    ax.legend(**{"frameon": False, "prop": font} | style)


def day_styles(count: int) -> list[dict[str, Any]]:
    """Return a line style for each day, from dark to light, and thinner if there are many days."""
    from matplotlib import colormaps

    width, alpha = (1.1, 0.9) if count <= 25 else (0.8, 0.7) if count <= 100 else (0.5, 0.35)
    colours = colormaps["viridis"](np.linspace(0, 0.9, count))
    return [{"color": colour, "linewidth": width, "alpha": alpha} for colour in colours]


def day_legend(ax: Axes, events: Events, days: list[int], **style: Any) -> None:
    """Add a legend that names only the first and the last day, as the ends of the colour scale."""
    for day, own in zip((days[0], days[-1])[: len(days)], day_styles(2), strict=False):
        ax.plot([], [], color=own["color"], label=day_name(events, day))
    legend(ax, **style)


def day_name(events: Events, day: int) -> str:
    return str(events.dates[day] or f"day {day}")


def density(
    values: Float[np.ndarray, " n"], low: float, high: float, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid from `low` to `high`, and a Gaussian kernel density reflected at those ends."""
    from scipy.ndimage import gaussian_filter1d

    heights, edges = np.histogram(values, 400, (low, high))
    cell = edges[1] - edges[0]
    smooth = gaussian_filter1d(heights / (len(values) * cell), max(width / cell, 1), mode="reflect")
    return edges[:-1] + cell / 2, smooth
