"""These functions draw the data, fits, model checks, forecasts and backtests.

Each function draws on `ax`, or on a new figure, and returns the matplotlib axes. A time axis runs
from 0 at the open to 1 at the close, and is labelled on the clock if the events have one. If there
are hundreds of days, an evenly spread subset is drawn. A figure of a fit that has not converged is
marked NOT CONVERGED.

Only the paper's model has dishes, tables, a most probable (MAP) draw, residuals and single trade
sizes, so their figures need a fit of that model.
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
