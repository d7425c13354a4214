"""Forecasts and backtests as text, as tables and as figures."""

import re
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jhpp
from jhpp._forecast.forecast import forecast_outline, forecast_rows, parts_of
from jhpp._forecast.forecasts import refusal, schedules
from jhpp._posterior.export import label
from jhpp._readers.csv_escape import inert
from jhpp._readers.lots import REASONS
from jhpp._readers.orders import read_orders
from jhpp._reports.backtest import backtest_report
from jhpp._reports.page import as_png
from jhpp._utils.file_formats import table_separator, write_frame
from jhpp._utils.files import write_whole
from jhpp._utils.text import align

FORMATS = ("csv", "parquet", "json")

_EXAMPLE_ORDER = 0.01
_MAX_PRINTED = 3
_OF_THE_DAY = ("so_far", "date", "session", "tags", "auctions")
_OF_THE_ORDER = ("start", "end", "cap", "auction_cap")


def write_forecasts(fit: jhpp.Fit, arguments: Namespace, table: Path) -> None:
    """Write every stock's forecast and schedule in a table, and print the first few.

    Without a file of orders, those are drawn too.

    Raises:
        InputError: Some orders cannot be done. The others have been written.
    """
    given = vars(arguments)
    day, limits = ({x: given[x] for x in own if x in given} for own in (_OF_THE_DAY, _OF_THE_ORDER))
    forecasts = fit.forecasts(arguments.bins, groups=_groups(fit, given), **day)
    orders = given.get("orders") or {
        x: given.get("quantity", _example(y)) for x, y in forecasts.items()
    }
    done, refused = schedules(forecasts, orders, limits)
    if refused and not done and "orders" not in given:
        raise jhpp.InputError(refusal(refused))
    rows = forecasts.to_frame().rename(columns={"symbol": "group"})
    rows["group"] = rows["group"].map({x: label(y.group) for x, y in forecasts.items()})
    shares = [done.get(x, np.zeros(len(y), np.int64)) for x, y in forecasts.items()]
    rows.insert(list(rows).index("high") + 1, "order", np.concatenate(shares))
    _write_table(rows, table)

    written, shown = [table], list(done)[:_MAX_PRINTED]
    for symbol in shown:
        _print(
            forecasts[symbol], done[symbol], is_example=not given.keys() & {"quantity", "orders"}
        )
    if len(forecasts) > len(shown):
        print(f"The table also holds the other {len(forecasts) - len(shown):,}. --group picks one.")
    if "auctions" not in given and fit.events.auctions[:, 1].any():
        print("The order keeps out of the auctions. --auctions gives them their share.")
    if odd := fit.events.left_out.get(REASONS["drop"]):
        print(f"The volumes lack {odd:,} odd lots. Fit with --odd-lots round to count them.")
    if shown and "orders" not in given:
        written.append(table.with_name(f"{table.name.split('.')[0]}.png"))
        drawings = (partial(jhpp.plots.fan, forecasts[x], order=done[x]) for x in shown)
        write_whole(written[1], as_png(*drawings))
    print(f"Wrote {' and '.join(map(str, written))}.")
    if refused:
        raise jhpp.InputError(f"{refusal(refused)} The rest were written.")


def forecast_table(arguments: Namespace, folder: Path) -> Path:
    """`--out` is a folder, or the table itself if its name says which format that has."""
    out, ending = getattr(arguments, "out", folder), getattr(arguments, "format", None)
    if out.is_dir() or not {x.lower()[1:] for x in out.suffixes} & {*FORMATS, "tsv"}:
        return out / f"forecast.{ending or 'csv'}"
    if ending and f".{ending}" not in out.suffixes:
        raise jhpp.InputError(f"--format is {ending}, and --out names {out.name}. Give only one.")
    return out


def _groups(fit: jhpp.Fit, given: dict[str, Any]) -> list[Any] | None:
    """Those named. Or else all, with any listed stock that has an order but no history."""
    groups = [as_group(fit, name) for name in given.get("symbols", [])]
    if isinstance(given.get("so_far"), list) and len(groups or set(fit.events.groups)) > 1:
        raise jhpp.InputError("--so-far holds one stock's bins. Name that stock with --group.")
    if groups or "orders" not in given:
        return groups or None
    ordered = {symbol.rpartition("/")[2] for symbol, _ in read_orders(given["orders"])}
    new = [path for path in fit.events.untraded if path[-1] in ordered]
    return [*dict.fromkeys(fit.events.groups), *new]


def _example(forecast: jhpp.Forecast) -> int:
    lot = parts_of(forecast).lot
    return lot * max(round(_EXAMPLE_ORDER * forecast.volume.sum() / lot), 1)


def _write_table(rows: pd.DataFrame, path: Path) -> None:
    """Parquet keeps the types. Text has dates and stamps as in ISO 8601, with their offsets."""
    if path.suffix.lower() != ".json" and table_separator(path) is None:
        return write_frame(path, rows)
    for name in ("date", "timestamp", "fitted_to"):
        rows[name] = rows[name].map({x: x.isoformat() for x in rows[name].dropna().unique()})
    if path.suffix.lower() == ".json":
        return write_whole(path, rows.to_json(orient="records", double_precision=12).encode())
    return _write(rows.assign(group=rows["group"].map(inert)), path)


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
