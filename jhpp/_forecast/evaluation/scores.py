"""This module scores each day's forecasts, and summarises the scores of all the days in a table."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jhpp._forecast.evaluation.baselines import BinForecast
from jhpp._forecast.prediction import losses
from jhpp._utils.text import Row

OURS = "jhpp"
METHODS = (OURS, "rolling mean", "Kalman", "rescaled mean", "baseline")
"""The last method is the user's own baseline, if there is one."""

SCORES = {
    "slicing": ("Slicing loss, before the open", ".4f"),
    "mape_ahead": ("MAPE, before the open", ".3f"),
    "mape_live": ("MAPE, one bin ahead", ".3f"),
    "log_error_ahead": ("Log error, before the open", ".3f"),
    "log_error_live": ("Log error, one bin ahead", ".3f"),
    "coverage": ("90% intervals cover, one bin ahead", ".1%"),
    "coverage_ahead": ("90% intervals cover, before the open", ".1%"),
    "log_error_rest": ("Log error of the volume left", ".3f"),
    "coverage_rest": ("90% intervals cover the volume left", ".1%"),
    "vwap_ahead": ("VWAP error in bp, before the open", ".2f"),
    "vwap_live": ("VWAP error in bp, live", ".2f"),
    "vwap_tracking": ("VWAP error in bp, tracking", ".2f"),
    "log_error_open": ("Opening auction's log error", ".3f"),
    "log_error_close": ("Closing auction's log error, before the open", ".3f"),
    "coverage_close": ("Its 90% interval covers", ".1%"),
}
"""This maps each score to its label and its number format."""


def scores_of(
    forecast: BinForecast,
    volume: Float[np.ndarray, " bins"],
    price: Float[np.ndarray, " bins"],
    lot: float,
) -> dict[str, float]:
    """Return one day's scores of the continuous session. An empty bin counts as one lot."""
    realised = np.where(volume == 0, lot, volume)
    known = np.flatnonzero(np.isfinite(price))
    if len(known):
        price = price[known[(np.searchsorted(known, np.arange(len(price)), "right") - 1).clip(0)]]
    vwap, rest = realised @ price / realised.sum(), volume[::-1].cumsum()[::-1]
    return {
        "slicing": losses.slicing_loss(volume, forecast.share, lot),
        "mape_ahead": losses.mape(volume, forecast.ahead, lot),
        "mape_live": losses.mape(volume, forecast.live, lot),
        "log_error_ahead": losses.log_error(volume, forecast.ahead, lot),
        "log_error_live": losses.log_error(volume, forecast.live, lot),
        "coverage": losses.coverage(volume, forecast.low, forecast.high, lot),
        "coverage_ahead": losses.coverage(volume, forecast.ahead_low, forecast.ahead_high, lot),
        "log_error_rest": losses.log_error(rest, forecast.rest, lot),
        "coverage_rest": losses.coverage(rest, forecast.rest_low, forecast.rest_high, lot),
        "vwap_ahead": 1e4 * abs(forecast.share @ price / vwap - 1),
        "vwap_live": 1e4 * abs(forecast.live_share @ price / vwap - 1),
        "vwap_tracking": 1e4 * abs(forecast.tracking @ price / vwap - 1),
    }


def summary(by_day: pd.DataFrame) -> pd.DataFrame:
    """Return each method's mean scores and the ratios of jhpp's to them, with standard errors.

    The stocks of one date move together, so each date counts as one observation.
    """
    names = [score for score in SCORES if score in by_day]
    table = by_day.pivot(index=["date", "symbol"], columns="method", values=names)
    dates = pd.factorize(table.index.get_level_values("date"))[0]
    methods = [method for method in METHODS if method in set(by_day["method"])]
    rows: dict[str, dict[str, float]] = {}
    for score in names:
        values = dict(zip(methods, table[score][methods].to_numpy(float).T, strict=True))
        if np.isnan(ours := values[OURS]).all():
            continue
        rows[score] = row = {}
        for method, own in values.items():
            row[method], row[f"{method} error"] = _ratio(own, 1 + 0 * ours, dates)
        for method in methods[1:] if not score.startswith("coverage") else ():
            row[f"to {method}"], row[f"to {method} error"] = _ratio(ours, values[method], dates)
    return pd.DataFrame.from_dict(rows, orient="index")


def _ratio(top: np.ndarray, bottom: np.ndarray, dates: np.ndarray) -> tuple[float, float]:
    """Return the ratio of two sums over the days with both, and its delta-method standard error."""
    both = ~np.isnan(top + bottom)
    if not bottom[both].sum() > 0:
        return np.nan, np.nan
    which = np.unique(dates[both], return_inverse=True)[1]
    top, bottom = np.bincount(which, top[both]), np.bincount(which, bottom[both])
    ratio = top.sum() / bottom.sum()
    if len(top) < 2 or not np.isfinite(top.sum() + bottom.sum()):
        return ratio, np.nan
    return ratio, (top - ratio * bottom).std(ddof=1) / np.sqrt(len(top)) / bottom.mean()


def cell(row: pd.Series, column: str, style: str) -> str:
    """Format a mean or a ratio from a row of `summary`, with its standard error."""
    value, error = row.get(column, np.nan), row.get(f"{column} error", np.nan)
    spread = f" ± {error:{style}}" if np.isfinite(error) else ""
    return "-" if np.isnan(value) else f"{value:{style}}{spread}"


def as_rows(table: pd.DataFrame) -> list[Row]:
    """Format jhpp's scores in a `summary`, and their ratios to the others', as a table."""
    others = [method for method in METHODS[1:] if method in table]
    return [("", OURS, *(f"to {method}" for method in others))] + [
        (
            SCORES[score][0],
            cell(row, OURS, SCORES[score][1]),
            *(cell(row, f"to {method}", ".3f") for method in others),
        )
        for score, row in table.iterrows()
    ]
