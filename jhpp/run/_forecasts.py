"""Forecasts and backtests as text and as CSV files."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

import jhpp
from jhpp._forecast.forecast import forecast_outline, forecast_rows, parts_of
from jhpp._posterior.export import label
from jhpp._readers.csv_escape import inert
from jhpp._utils.file_formats import write_frame
from jhpp._utils.text import align

_EXAMPLE_ORDER = 0.01
_MAX_PRINTED = 3


def write_forecasts(fit: jhpp.Fit, arguments: Namespace, path: Path) -> None:
    given = vars(arguments)
    groups = [as_group(fit, name) for name in given.get("symbols", [])]
    groups = groups or list(dict.fromkeys(fit.events.groups))
    if "so_far" in given and len(groups) > 1:
        raise jhpp.InputError("--so-far holds one stock's bins. Name that stock with --group.")
    when = {name: given[name] for name in ("so_far", "date", "session") if name in given}
    limits = {name: given[name] for name in ("start", "end", "cap") if name in given}
    frames = []
    for group in groups:
        forecast = fit.forecast(arguments.bins, group=group, **when)
        lot = parts_of(forecast).lot
        lots = max(round(_EXAMPLE_ORDER * forecast.volume.sum() / lot), 1)
        order = forecast.schedule(given.get("quantity", lots * lot), **limits)
        frame = forecast.to_frame().assign(order=order).reset_index()
        frames.append(frame.assign(group=inert(label(forecast.group)))[["group", *frame.columns]])
        if len(frames) <= _MAX_PRINTED:
            example = ", as an example. Set yours with --quantity" * ("quantity" not in given)
            print(f"{forecast_outline(forecast)}.\nThe order is of {order.sum():,}{example}.")
            slices = ["Order", *(f"{shares:,}" for shares in order)]
            rows = [(*row, cell) for row, cell in zip(forecast_rows(forecast), slices, strict=True)]
            print("", *align(rows), "", sep="\n")
    if len(groups) > _MAX_PRINTED:
        print(f"The file also holds the other {len(groups) - _MAX_PRINTED:,}. --group picks one.")
    _write(pd.concat(frames), path)


def write_backtest(backtest: jhpp.Backtest, path: Path) -> None:
    rows = backtest.to_frame()
    _write(rows.assign(symbol=rows["symbol"].map(inert)), path)


def as_group(fit: jhpp.Fit, name: str) -> str | tuple[str, ...]:
    """A name as it is, if the fit knows it. Otherwise a slash parts a sector from its stock."""
    known = {part for path in (*fit.events.groups, *fit.events.untraded) for part in path}
    return name if name in known or "/" not in name else tuple(name.split("/"))


def _write(rows: pd.DataFrame, path: Path) -> None:
    write_frame(path, rows, float_format="%.12g", date_format="%Y-%m-%d %H:%M:%S")
