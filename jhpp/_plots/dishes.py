"""This module draws the dishes, or mixture components: their shapes, parameters and number."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jhpp._api.fit import Fit, result_of, with_dishes
from jhpp._plots import axes
from jhpp._poisson.model.prior import PARAMETERS
from jhpp._poisson.posterior.beta_functions import beta_densities
from jhpp._posterior.posterior import Posterior
from jhpp._utils.errors import InputError
from jhpp._utils.validation import check_int, day_index, one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COUNTED = ("dishes", "tables")
_SYMBOLS = dict(zip(PARAMETERS, ("α", "β", "r", "τ"), strict=True))
_MAX_DAYS = 100
_MAX_POINTS = 1000


def components(fit: Fit, *, day: int | None = None, named: int = 6, ax: Axes | None = None) -> Axes:
    """Draw the beta densities of the dishes that make up one day, in the most probable draw.

    A *dish* is a mixture component, or one bump in the rate of trading. Each line's thickness is in
    proportion to the day's weight on that dish.

    Args:
        fit: A fit of the paper's model.
        day: The index of the fitted day to draw. The default is the first day that has trades.
        named: How many of the day's heaviest dishes get a colour and an entry in the legend. The
            entry gives the dish's number in `Fit.dishes`, its weight, and its α and β. The other
            dishes are grey.
        ax: The matplotlib axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Raises:
        InputError: The fit is of the bursty model, which has no dishes.

    Examples:
        >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
        >>> jhpp.plots.components(fit, day=1, named=4).get_title(loc="left")
        'PZZA: MAP dishes on 2013-01-03'
    """
    posterior = with_dishes(fit)
    day, ax = _day(posterior, day), axes.axes_or_new(ax)
    node = posterior.tree.first_day + day
    best, order = posterior.map_draw.mixture, posterior.map_draw.heaviest(node)
    weights, named = best.weights[node], check_int("named", named, 1)
    heights = beta_densities(best.theta.alpha, best.theta.beta, axes.INSIDE)
    faint = 0.4 if len(order) < 50 else 0.18
    for rank, dish in enumerate(order):
        alpha, beta = best.dishes[dish, :2]
        style: dict[str, Any] = {"color": axes.GREY, "alpha": faint, "zorder": 1}
        if rank < named:
            label = f"dish {dish}, {weights[dish]:.1%}: α {_short(alpha)}, β {_short(beta)}"
            style = {"color": f"C{rank % 10}", "label": label}
        width = max(4 * weights[dish] / weights.max(), 0.3 * (rank < named))
        ax.plot(axes.INSIDE, heights[dish], linewidth=width, **style)
    if len(order) > named:
        label = f"{weights[order[named:]].sum():.1%}: {len(order) - named} more"
        ax.plot([], [], color=axes.GREY, linewidth=1, label=label)
    peaks = heights[order[:named]][:, (axes.INSIDE > 0.03) & (axes.INSIDE < 0.97)].max(1)
    ax.set(ylim=(0, 1.1 * max(min(peaks.max(), 3 * np.median(peaks)), 2)), ylabel="density")
    axes.on_the_clock(ax, fit.events, day)
    axes.titled(ax, fit.events.groups[day], f"MAP dishes on {axes.day_name(fit.events, day)}")
    axes.legend(ax, loc="upper left", bbox_to_anchor=(1, 1), fontsize="x-small")
    axes.mark_unconverged(ax, fit.converged)
    return ax


def parameters(
    fit: Fit, name: str, *, day: int | None = None, named: int = 6, ax: Axes | None = None
) -> Axes:
    """Draw the distribution of one parameter for each of a day's heaviest dishes.

    A *dish* is a mixture component, and has the same colour here as in `components`. Each density
    comes from 10,000 draws of the dish's parameters, with everything else held at the most probable
    (MAP) draw. The densities are therefore narrower than the full posterior. The horizontal axis is
    logarithmic.

    Args:
        fit: A fit of the paper's model.
        name: The parameter to draw. `"alpha"` and `"beta"` are those of the beta distribution of a
            dish's times. `"r"` and `"tau"` are those of the negative binomial distribution of its
            sizes.
        day: The index of the fitted day whose heaviest dishes are drawn. The default is the first
            day that has trades.
        named: How many dishes to draw.
        ax: The matplotlib axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Raises:
        InputError: The fit is of the bursty model, which has no dishes, or `"r"` or `"tau"` is
            asked of events with no sizes.

    Examples:
        >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
        >>> jhpp.plots.parameters(fit, "alpha", named=3).get_title(loc="left")
        'PZZA: α, with the rest at the MAP draw'
    """
    posterior = with_dishes(fit)
    day, index = _day(posterior, day), PARAMETERS.index(one_of("name", name, PARAMETERS))
    if index >= 2 and not fit.events.has_sizes:
        raise InputError(f"A fit without sizes has no {name}. Give 'alpha' or 'beta'.")
    ax, best, tops = axes.axes_or_new(ax), posterior.map_draw, []
    node = posterior.tree.first_day + day
    scale = max(best.tau_scale(node), 1e-300) if name == "tau" else 1
    for rank, dish in enumerate(best.heaviest(node)[: check_int("named", named, 1)].tolist()):
        pairs = best.times_parameters(dish) if index < 2 else best.sizes_parameters(dish)
        logs = np.log10(pairs[:, index % 2]) + np.log10(scale)
        low, high = np.quantile(logs, [0.001, 0.999]) + np.array([-0.5, 0.5]) * logs.std()
        x, heights = axes.density(logs, low, high, 0.15 * logs.std())
        label = f"dish {dish}, {best.mixture.weights[node, dish]:.1%}"
        ax.fill_between(10**x, heights, color=f"C{rank % 10}", alpha=0.25)
        ax.plot(10**x, heights, color=f"C{rank % 10}", linewidth=1.2, label=label)
        tops.append(heights.max())
    ax.set(
        xscale="log", xlabel=_SYMBOLS[name], ylabel="density of its log", ylim=(0, 1.35 * max(tops))
    )
    axes.label_log_scale(ax)
    axes.titled(ax, fit.events.groups[day], f"{_SYMBOLS[name]}, with the rest at the MAP draw")
    axes.legend(
        ax, loc="upper center", ncols=3, fontsize="x-small", columnspacing=1, handlelength=1
    )
    axes.mark_unconverged(ax, fit.converged)
    return ax


def trace(fit: Fit, of: str = "dishes", *, ax: Axes | None = None) -> Axes:
    """Draw the MCMC trace of the number of dishes or tables, to show how the chains mix.

    A *dish* is a mixture component, which all the days share. A *table* is a group of one day's
    trades that took their dish together, in one draw from the stock's weights. A trace that still
    drifts means that the warm-up was too short.

    Args:
        fit: A fit of the paper's model.
        of: `"dishes"` for each chain's number of dishes in use, or `"tables"` for each day's number
            of tables in the first chain. At most 100 days are drawn, evenly spread.
        ax: The matplotlib axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Raises:
        InputError: The fit is of the bursty model, which has no dishes or tables.

    Examples:
        >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
        >>> jhpp.plots.trace(fit).get_legend_handles_labels()[1]
        ['chain 0', 'chain 1', 'chain 2', 'chain 3']
    """
    posterior = with_dishes(fit)
    epochs, of, ax = result_of(fit).run.epochs, one_of("of", of, _COUNTED), axes.axes_or_new(ax)
    shown = slice(None, None, -(-len(epochs) // _MAX_POINTS))
    if of == "dishes":
        for chain, numbers in enumerate(posterior.draws.n_dishes[:, shown]):
            ax.plot(epochs[shown], numbers, linewidth=0.7, alpha=0.8, label=f"chain {chain}")
        axes.legend(ax, loc="upper center", ncols=4)
    else:
        days = _some_days(posterior)
        for day, style in zip(days, axes.day_styles(len(days)), strict=True):
            numbers = posterior.draws.n_tables[0, shown, day]
            ax.plot(epochs[shown], numbers, color=style["color"], linewidth=0.5, alpha=0.8)
        axes.day_legend(ax, fit.events, days, loc="upper center", ncols=2)
    low, high = ax.get_ylim()
    ax.set(xlabel="epoch", ylim=(low, high + 0.12 * (high - low)))
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.titled(
        ax, posterior.tree.paths[0], "dishes in use" if of == "dishes" else "tables, by day"
    )
    axes.mark_unconverged(ax, fit.converged)
    return ax


def counts(fit: Fit, of: str = "dishes", *, ax: Axes | None = None) -> Axes:
    """Draw the posterior distribution of the number of dishes or tables.

    A *dish* is a mixture component, which all the days share. A *table* is a group of one day's
    trades that took their dish together, in one draw from the stock's weights.

    Args:
        fit: A fit of the paper's model.
        of: `"dishes"` for a histogram of the number of dishes in use, or `"tables"` for a density
            of each day's number of tables. At most 100 days are drawn, evenly spread.
        ax: The matplotlib axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Raises:
        InputError: The fit is of the bursty model, which has no dishes or tables.

    Examples:
        >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
        >>> jhpp.plots.counts(fit, "tables").get_title(loc="left")
        'PZZA: number of tables, by day'
    """
    posterior = with_dishes(fit)
    draws, of, ax = posterior.draws, one_of("of", of, _COUNTED), axes.axes_or_new(ax)
    if of == "dishes":
        edges = np.arange(draws.n_dishes.min() - 0.5, draws.n_dishes.max() + 1)
        ax.hist(draws.n_dishes.ravel(), edges.tolist(), density=True, color=axes.BLUE, rwidth=0.85)
        axes.in_percent(ax)
    else:
        days = _some_days(posterior)
        for day, style in zip(days, axes.day_styles(len(days)), strict=True):
            numbers = draws.n_tables[..., day].ravel()
            width = max(numbers.std() * numbers.size**-0.2, 0.7)
            ends = numbers.min() - 3 * width, numbers.max() + 3 * width
            ax.plot(*axes.density(numbers, *ends, width), **style)
        axes.day_legend(ax, fit.events, days, loc="upper right")
    ax.set(xlabel=of, ylabel="probability", ylim=(0, None))
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    text = "number of dishes" if of == "dishes" else "number of tables, by day"
    axes.titled(ax, posterior.tree.paths[0], text)
    axes.mark_unconverged(ax, fit.converged)
    return ax


def _day(posterior: Posterior, day: Any) -> int:
    if not posterior.counts.any():
        raise InputError("The fitted days are all empty, so there is no dish to draw.")
    return posterior.watched_day if day is None else day_index(day, len(posterior.events))


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _some_days(posterior: Posterior) -> list[int]:
    days = np.flatnonzero(posterior.counts).tolist() or [0]
    return days[:: -(-len(days) // _MAX_DAYS)]
