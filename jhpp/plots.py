"""Figures. Each function draws on `ax`, or on a new figure, and returns the matplotlib axes.

The time axis runs from 0 to 1, and is labelled on the clock. `group` and `day` are as in
`Fit.curve`.
"""

from jhpp._plots.backtests import gain
from jhpp._plots.checks import envelope, residuals
from jhpp._plots.curves import compare, curve, intensity
from jhpp._plots.data import cumulative, size_boxes, time_densities
from jhpp._plots.dishes import components, counts, parameters, trace
from jhpp._plots.forecasts import fan

__all__ = [
    "compare",
    "components",
    "counts",
    "cumulative",
    "curve",
    "envelope",
    "fan",
    "gain",
    "intensity",
    "parameters",
    "residuals",
    "size_boxes",
    "time_densities",
    "trace",
]
