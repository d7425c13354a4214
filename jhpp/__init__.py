"""jhpp models and forecasts intraday volume curves with hierarchical Poisson processes, on JAX.

Read data with `read_trades`, `read_bars` or `read_events`, or make some with `simulate`. Then pass
it to `fit` for the posterior of the volume curve, or to `Forecaster` for the next day's volume and
a schedule for an order. Only the names in `jhpp` and `jhpp.plots` are public.
"""

from jhpp import plots
from jhpp._api.backtest import backtest
from jhpp._api.fit import Fit, fit, load
from jhpp._api.forecaster import Forecaster
from jhpp._api.kernel import kernel
from jhpp._api.simulate import simulate
from jhpp._checking.checks import Checks
from jhpp._data.events import Events, describe
from jhpp._data.merge import concat
from jhpp._forecast.evaluation.backtest import Backtest
from jhpp._forecast.prediction.forecast import Forecast
from jhpp._forecast.prediction.forecasts import Forecasts
from jhpp._poisson.model.prior import Prior
from jhpp._readers.read import read_bars, read_events, read_trades
from jhpp._readers.write import write_trades
from jhpp._utils.errors import DataWarning, InputError

__version__ = "0.2.0"

__all__ = [
    "Backtest",
    "Checks",
    "DataWarning",
    "Events",
    "Fit",
    "Forecast",
    "Forecaster",
    "Forecasts",
    "InputError",
    "Prior",
    "backtest",
    "concat",
    "describe",
    "fit",
    "kernel",
    "load",
    "plots",
    "read_bars",
    "read_events",
    "read_trades",
    "simulate",
    "write_trades",
]
