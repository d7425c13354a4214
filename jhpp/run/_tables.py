"""This module names the tables that the commands write, and writes them in the right format."""

import re
from argparse import Namespace
from pathlib import Path

import pandas as pd

import jhpp
from jhpp._readers.parsers.csv_escape import inert
from jhpp._reports.backtest import backtest_report
from jhpp._utils.file_formats import table_separator, write_frame
from jhpp._utils.files import write_whole

FORMATS = ("csv", "parquet", "json")

_STAMPS, _NAMES = ("date", "timestamp", "fitted_to"), ("group", "symbol", "order_id")


def forecast_table(arguments: Namespace, folder: Path) -> Path:
    """Return the path of the forecast's table.

    `--out` names the table itself if it ends as a table does, as in .csv, and otherwise its folder.
    """
    out, ending = getattr(arguments, "out", folder), getattr(arguments, "format", None)
    if out.is_dir() or not {x.lower()[1:] for x in out.suffixes} & {*FORMATS, "tsv"}:
        return out / f"forecast.{ending or 'csv'}"
    if ending and f".{ending}" not in out.suffixes:
        raise jhpp.InputError(f"--format is {ending}, and --out names {out.name}. Give only one.")
    return out


def schedules_table(forecast: Path) -> Path:
    """Return the schedules' path beside a forecast's, as schedules.csv or live_schedules.json."""
    name, ending = _name_and_ending(forecast)
    return forecast.with_name(f"{f'{name}_' * (name != 'forecast')}schedules{ending}")


def write_table(rows: pd.DataFrame, path: Path) -> None:
    """Write a table. Parquet keeps the types, and text formats have ISO 8601 dates and times.

    Timestamps are written with their offsets from UTC.
    """
    if path.suffix.lower() != ".json" and table_separator(path) is None:
        return write_frame(path, rows)
    for name in set(_STAMPS) & set(rows):
        rows[name] = rows[name].map({x: x.isoformat() for x in rows[name].dropna().unique()})
    if path.suffix.lower() == ".json":
        return write_whole(path, rows.to_json(orient="records", double_precision=12).encode())
    return _write(rows, path)


def write_backtest(backtest: jhpp.Backtest, path: Path) -> list[Path]:
    """Write a backtest's rows to `path`, and any auctions' rows and the report beside them."""
    (name, ending), tables = _name_and_ending(path), {path: backtest.to_frame()}
    if len(auctions := backtest.to_frame(auctions=True)):
        tables[path.with_name(f"{name}_auctions{ending}")] = auctions
    for target, rows in tables.items():
        _write(rows, target)
    backtest_report(backtest).write(page := path.with_name(f"{name}.html"))
    return [*tables, page]


def _name_and_ending(path: Path) -> tuple[str, str]:
    name = re.sub(r"(?<=.)(\.[ctp]sv)?\.\w+$", "", path.name)
    return name, path.name.removeprefix(name)


def _write(rows: pd.DataFrame, path: Path) -> None:
    rows = rows.assign(**{name: rows[name].map(inert) for name in _NAMES if name in rows})
    write_frame(path, rows, float_format="%.15g", date_format="%Y-%m-%d %H:%M:%S")
