"""Forecasts and backtests as text, as tables and as figures."""

import re
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jhpp
from jhpp._forecast.forecast import forecast_outline, forecast_rows, parts_of
from jhpp._posterior.export import label
from jhpp._readers.csv_escape import inert
from jhpp._readers.lots import REASONS
from jhpp._reports.backtest import backtest_report
from jhpp._reports.page import as_png
from jhpp._utils.file_formats import write_frame
from jhpp._utils.files import write_whole
from jhpp._utils.text import align

_EXAMPLE_ORDER = 0.01
_MAX_PRINTED = 3
_OF_THE_DAY = ("so_far", "date", "session", "tags", "auctions")
_OF_THE_ORDER = ("start", "end", "cap", "auction_cap")


def write_forecasts(fit: jhpp.Fit, arguments: Namespace, folder: Path) -> list[Path]:
    """Print the first few stocks' schedules and draw them, and write all of them in a table."""
    given = vars(arguments)
    groups = [as_group(fit, name) for name in given.get("symbols", [])]
    groups = groups or list(dict.fromkeys(fit.events.groups))
    if "so_far" in given and len(groups) > 1:
        raise jhpp.InputError("--so-far holds one stock's bins. Name that stock with --group.")
    day, limits = ({x: given[x] for x in own if x in given} for own in (_OF_THE_DAY, _OF_THE_ORDER))
    frames, drawings = [], []
    for group in groups:
        forecast = fit.forecast(arguments.bins, group=group, **day)
        lot = parts_of(forecast).lot
        example = lot * max(round(_EXAMPLE_ORDER * forecast.volume.sum() / lot), 1)
        order = forecast.schedule(given.get("quantity", example), **limits)
        frame = forecast.to_frame().reset_index()
        frame.insert(list(frame).index("high") + 1, "order", order)
        frame.insert(0, "group", inert(label(forecast.group)))
        frames.append(frame)
        if len(frames) <= _MAX_PRINTED:
            _print(forecast, order, is_example="quantity" not in given)
            drawings.append(partial(jhpp.plots.fan, forecast, order=order))
    if len(groups) > _MAX_PRINTED:
        print(f"The table also holds the other {len(groups) - _MAX_PRINTED:,}. --group picks one.")
    if "auctions" not in given and fit.events.auctions[:, 1].any():
        print("The order keeps out of the auctions. --auctions gives them their share.")
    if odd := fit.events.left_out.get(REASONS["drop"]):
        print(f"The volumes lack {odd:,} odd lots. Fit with --odd-lots round to count them.")
    paths = [folder / "forecast.csv", folder / "forecast.png"]
    _write(pd.concat(frames), paths[0])
    write_whole(paths[1], as_png(*drawings))
    return paths


def write_backtest(backtest: jhpp.Backtest, path: Path) -> list[Path]:
    """The rows go in `path`, and beside it any auctions' rows, and the report."""
    name = re.sub(r"(?<=.)(\.[ctp]sv)?\.\w+$", "", path.name)
    ending = path.name.removeprefix(name)
    tables = {path: backtest.to_frame()}
    if len(auctions := backtest.to_frame(auctions=True)):
        tables[path.with_name(f"{name}_auctions{ending}")] = auctions
    for target, rows in tables.items():
        _write(rows.assign(symbol=rows["symbol"].map(inert)), target)
    backtest_report(backtest).write(page := path.with_name(f"{name}.html"))
    return [*tables, page]


def _print(forecast: jhpp.Forecast, order: np.ndarray, is_example: bool) -> None:
    example = ", as an example. Set yours with --quantity" * is_example
    print(f"{forecast_outline(forecast)}.", *forecast.notes, sep="\n")
    print(f"The order is of {order.sum():,}{example}.")
    slices = ["Order", *(f"{shares:,}" for shares in order)]
    rows = [(*row, cell) for row, cell in zip(forecast_rows(forecast), slices, strict=True)]
    print("", *align(rows), "", sep="\n")


def as_group(fit: jhpp.Fit, name: str) -> str | tuple[str, ...]:
    """A name as it is, if the fit knows it. Otherwise a slash parts a sector from its stock."""
    known = {part for path in (*fit.events.groups, *fit.events.untraded) for part in path}
    return name if name in known or "/" not in name else tuple(name.split("/"))


def _write(rows: pd.DataFrame, path: Path) -> None:
    write_frame(path, rows, float_format="%.12g", date_format="%Y-%m-%d %H:%M:%S")
