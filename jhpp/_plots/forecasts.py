"""This module draws a forecast and its schedule."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jhpp._forecast.prediction.forecast import Forecast, actual_volumes, parts_of
from jhpp._plots import axes
from jhpp._utils.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_BANDS = ((0.9, "#d9e5f3"), (0.8, "#b6cde7"), (0.5, "#86add7"))
_AUCTION_WIDTH, _AUCTION_GAP = 0.04, 0.02


def fan(
    forecast: Forecast,
    *,
    order: ArrayLike | None = None,
    actual: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forecast's median volume in each bin, inside its 50%, 80% and 90% intervals.

    Any finished bins are drawn first, in grey. Auctions are drawn apart from the session, at its
    ends.

    Args:
        forecast: The result of `Forecaster.forecast` or `Fit.forecast`.
        order: The shares to trade in each bin to come, as `Forecast.schedule` returns them. They
            are drawn on the same scale as the volume. By default, no order is drawn.
        actual: The volume that traded, in shares, to draw as dots. A list gives one volume for each
            bin from the open on. Timestamped rows are summed into the bins, and may be a Series, or
            a frame or file that `read_bars` could read. By default, no dots are drawn.
        ax: The matplotlib axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Raises:
        InputError: `order` does not have one number for each bin to come.

    Examples:
        >>> events = jhpp.simulate(like="pzza")
        >>> day = jhpp.Forecaster(events.select(end="2013-01-30")).forecast("15min")
        >>> traded = events.select(dates="2013-01-31").to_bars("15min").bars[0].volume
        >>> ax = jhpp.plots.fan(day, order=day.schedule(5_000), actual=traded)
        >>> ax.get_title(loc="left")
        'PZZA: shares in each bin, on 2013-01-31'
    """
    parts = parts_of(forecast)
    ax, finished, names = axes.axes_or_new(ax), len(parts.so_far), parts.auction_names
    sides = parts.session.to_times(parts.bins.ravel()).reshape(-1, 2)
    sides[np.equal(names, "open")] = -_AUCTION_GAP - _AUCTION_WIDTH, -_AUCTION_GAP
    sides[np.equal(names, "close")] = 1 + _AUCTION_GAP, 1 + _AUCTION_GAP + _AUCTION_WIDTH
    done, left = sides[:finished], sides[finished:]
    if finished:
        ax.stairs(*_steps(parts.so_far, done), fill=True, color="#c3c7cd", label="so far")
    for probability, colour in _BANDS:
        low, high = (_steps(end, left) for end in forecast.interval(probability))
        ax.stairs(*high, baseline=low[0], fill=True, color=colour, label=f"{probability:.0%}")
    medians = _steps(forecast.volume, left)
    ax.stairs(*medians, baseline=None, color=axes.BLUE, linewidth=2, label="median")
    top = 1.15 * max(forecast.interval()[1].max(), np.nanmax(parts.so_far, initial=0), 1e-9)
    if actual is not None:
        traded = actual_volumes(forecast, actual)
        ax.plot(left.mean(1), traded, "o", color="#222222", markersize=3.5, label="traded")
        top = max(top, 1.15 * np.nanmax(traded, initial=0))
    if order is not None:
        top = max(top, 1.15 * _draw_order(ax, forecast, order, left))
    axes.label_session(ax, parts.session)
    for name, own in zip(names, sides, strict=True):
        if name:
            ax.text(own.mean(), 0.99 * top, "auction", rotation=90, ha="center", va="top", size=7)
    day = f"{'for the rest of' if finished else 'on'} {forecast.date or 'the next day'}"
    axes.titled(ax, forecast.group, f"{parts.unit} in each bin, {day}")
    axes.mark_unconverged(ax, parts.converged)
    axes.in_counts(ax)
    axes.legend(ax, loc="upper center", ncols=7, columnspacing=0.8, handlelength=1)
    ax.set(xlim=(sides[0, 0], sides[-1, 1]), ylim=(0, top))
    return ax


def _draw_order(ax: Axes, forecast: Forecast, order: ArrayLike, sides: np.ndarray) -> float:
    """Draw the order on the volume's own scale, and return its largest slice."""
    shares = np.asarray(order)
    if shares.shape != (len(forecast),) or shares.dtype.kind not in "iuf":
        raise InputError(f"order must be {len(forecast)} numbers, as forecast.schedule() gives.")
    ax.stairs(
        *_steps(np.abs(shares), sides), fill=True, color=axes.ORANGE, label="order", zorder=1.5
    )
    return float(np.abs(shares).max())


def _steps(values: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the heights and edges for `Axes.stairs`, with NaN in each gap between two bins."""
    gaps = np.flatnonzero(sides[1:, 0] > sides[:-1, 1] + 1e-9) + 1
    edges = np.insert(np.append(sides[:, 0], sides[-1, 1]), gaps, sides[gaps - 1, 1])
    return np.insert(values.astype(float), gaps, np.nan), edges
