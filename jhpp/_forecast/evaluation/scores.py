"""How far a day's forecasts were from what happened, and the table of all the days'."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jhpp._forecast.evaluation.baselines import BinForecast
from jhpp._utils.text import Row

METHODS = ("jhpp", "rolling mean", "Kalman")

SCORES = {
    "slicing": ("Slicing loss, before the open", ".4f"),
    "mape_ahead": ("MAPE, before the open", ".3f"),
    "mape_live": ("MAPE, one bin ahead", ".3f"),
    "log_error_live": ("Log error, one bin ahead", ".3f"),
    "coverage": ("90% intervals cover, one bin ahead", ".1%"),
    "vwap_ahead": ("VWAP error in bp, before the open", ".2f"),
    "vwap_live": ("VWAP error in bp, live", ".2f"),
}
"""Each score's label and format."""


def scores_of(
    forecast: BinForecast, volume: Float[np.ndarray, " bins"], price: Float[np.ndarray, " bins"]
) -> dict[str, float]:
    """One day's `SCORES`. `volume` has one lot in each empty bin.

    The slicing loss is the Kullback-Leibler divergence of the forecast shares from the realised.
    """
    realised, is_covered = (
        volume / volume.sum(),
        (forecast.low <= volume) & (volume <= forecast.high),
    )
    price = pd.Series(price).ffill().bfill().to_numpy()
    live_shares = forecast.pace * np.append(1, (1 - forecast.pace[:-1]).cumprod())
    return {
        "slicing": realised @ np.log(realised / forecast.share),
        "mape_ahead": np.abs(forecast.ahead / volume - 1).mean(),
        "mape_live": np.abs(forecast.live / volume - 1).mean(),
        "log_error_live": np.abs(np.log(forecast.live / volume)).mean(),
        "coverage": is_covered.mean() if np.isfinite(forecast.low).all() else np.nan,
        "vwap_ahead": 1e4 * abs(forecast.share @ price / (realised @ price) - 1),
        "vwap_live": 1e4 * abs(live_shares @ price / (realised @ price) - 1),
    }


def summary(by_day: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean, and ours as a ratio to each other's, with standard errors over dates.

    The stocks of one date move together, so a date is one observation.
    """
    rows: dict[str, dict[str, float]] = {}
    for score in SCORES:
        wide = by_day.pivot(index=["date", "symbol"], columns="method", values=score)
        if (wide := wide[wide[METHODS[0]].notna()]).empty:
            continue
        sums, counts = wide.groupby("date").sum(min_count=1), wide.groupby("date").size()
        rows[score] = row = {}
        for method in wide.columns.reindex(METHODS)[0]:
            row[method], row[f"{method} error"] = _ratio(sums[method], counts)
        for method in METHODS[1:] if score != "coverage" else ():
            row[f"to {method}"], row[f"to {method} error"] = _ratio(sums[METHODS[0]], sums[method])
    return pd.DataFrame.from_dict(rows, orient="index")


def _ratio(top: pd.Series, bottom: pd.Series) -> tuple[float, float]:
    """The ratio of two sums, and its standard error by the delta method."""
    if top.isna().any() or not bottom.sum() > 0:
        return np.nan, np.nan
    ratio = top.sum() / bottom.sum()
    return ratio, (top - ratio * bottom).std() / np.sqrt(len(top)) / bottom.mean()


def as_rows(table: pd.DataFrame) -> list[Row]:
    """The table of `summary` as text cells, under a header."""

    def cell(row: pd.Series, column: str, style: str) -> str:
        value, error = row[column], row[f"{column} error"]
        spread = f" ± {error:{style}}" if np.isfinite(error) else ""
        return f"{value:{style}}{spread}" if np.isfinite(value) else "-"

    return [("", *METHODS, *(f"jhpp / {method}" for method in METHODS[1:]))] + [
        (
            SCORES[score][0],
            *(cell(row, method, SCORES[score][1]) for method in METHODS),
            *(cell(row, f"to {method}", ".3f") for method in METHODS[1:]),
        )
        for score, row in table.iterrows()
    ]
