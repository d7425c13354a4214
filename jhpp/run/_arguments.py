"""The commands' arguments. A flag that is left out keeps the default of the Python call."""

import argparse
import csv
import os
import re
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import jhpp
from jhpp._api.models import MODELS
from jhpp._bursty.fitting.model import SAMPLERS as METHODS
from jhpp._forecast.prediction.schedule import STYLES
from jhpp._inference.precision import PRECISIONS
from jhpp._inference.run_state import CHAIN_METHODS
from jhpp._poisson.fitting.model import SAMPLERS
from jhpp._poisson.model.presets import PRESETS
from jhpp._poisson.samplers.base import COMPONENT_STEPS
from jhpp._readers.parsers.conventions import DATE_ORDERS, DECIMAL_MARKS
from jhpp.run import _commands
from jhpp.run._paper import PROTOCOL
from jhpp.run._tables import FORMATS


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jhpp", description="Model when a stock trades during the day, and how much."
    )
    parser.add_argument("--version", action="version", version=f"jhpp {jhpp.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(command: Callable[[argparse.Namespace], None]) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            command.__name__,
            help=command.__doc__,
            description=command.__doc__,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        sub.set_defaults(command=command)
        sub.add_argument("--seed", type=int, default=0, metavar="N", help="default 0")
        return sub

    _add_reading(add(_commands.describe))
    fit = add(_commands.fit)
    fit.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    fit.add_argument(
        "--forecast-only", action="store_true", help="fit no model; write DIR/forecaster.nc"
    )
    _add_model(fit)
    _add_reading(fit)
    lengths = {"chains": 4, "warmup": "automatic", "draws": "automatic"}
    _add_fitting(fit, lengths | {"sampler": SAMPLERS[0], "coarsen": "auto"})
    _add_gate(fit)
    _add_running(fit)
    _add_update(add(_commands.update))
    simulate = add(_commands.simulate)
    simulate.add_argument("--like", type=str.lower, choices=list(PRESETS), required=True)
    simulate.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="such as a.csv.gz"
    )
    _add_report(add(_commands.report))
    _add_forecast(add(_commands.forecast))
    _add_backtest(add(_commands.backtest))
    _add_paper(add(_commands.paper))
    _add_benchmark(add(_commands.benchmark))
    return parser


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", choices=list(MODELS), help="default poisson, the paper's; for many days, bursty")
    add("--method", choices=list(METHODS), help="mode is a quick approximation; default mcmc")
    add("--precision", choices=PRECISIONS, help="default float32 on a GPU or a TPU")


def _add_update(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a folder that fit wrote")
    add("files", nargs="*", default=[], metavar="FILE", help="the new days")
    add("--keep", type=int, metavar="N", help="how many of the latest dates stay; default all")
    add("--replace", action="store_true", help="let corrected days take the place of fitted ones")
    add("--drop", nargs="+", action="extend", metavar="DATE", help="take these dates out")
    add(
        "--accept",
        nargs="+",
        action="extend",
        metavar="SYMBOL",
        help="take in what the checks would hold back, or all",
    )
    add("--undo", action="store_true", help="go back to the state before the last change")
    add("--sectors", metavar="FILE", help="for new listings; default the fit's own file")
    add("--tags", metavar="FILE", help="tagged dates; default the fit's own file")
    _add_symbols(parser, "read only these; default as for the fit")
    add("--quiet", dest="progress", action="store_false", help="show no progress")
    _add_gate(parser)
    _add_layout(parser.add_argument_group("reading, where the new files differ from the fit's own"))
    _add_processes(parser.add_argument_group("large runs"))


def _add_gate(parser: argparse.ArgumentParser) -> None:
    help_text = "exit with status 3 if the fit has not converged"
    parser.add_argument("--require-converged", action="store_true", help=help_text)


def _add_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a folder that fit wrote")
    _add_symbols(parser, "the default is the 12 busiest")
    parser.add_argument("--held-out", nargs="+", metavar="FILE", help="later days, to score")


def _add_forecast(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a folder that fit wrote, or trades or bars")
    add("files", nargs="*", default=[], metavar="FILE", help="more trades or bars")
    _add_symbols(parser, "the default is all; SECTOR/NEW is a stock with no history")
    add("--out", type=Path, metavar="DIR|FILE", help="default the fit's folder, or out/forecast")
    add("--format", choices=FORMATS, help="of the table in that folder; default csv")
    add("--bins", default="15min", metavar="WIDTH", help="default 15min")
    add("--so-far", type=_volumes, metavar="A,B,...|FILE", help="finished bins, or today's bars")
    add("--date", metavar="YYYY-MM-DD", help="default: the next session")
    add("--session", nargs=2, metavar=("OPEN", "CLOSE"), help="such as 09:30 13:00 for a half day")
    add("--tags", action="append", metavar="A,B|FILE", help="kinds of day, or a CSV file of dates")
    add("--auctions", action=argparse.BooleanOptionalAction, help="default on, if there are any")
    add("--gap", type=_gaps, metavar="GAP|A=GAP,...", help="the open over the last close, less 1")
    add = parser.add_argument_group("the order").add_argument
    add("--quantity", type=_number, metavar="SHARES", help="an order of this size in each stock")
    add("--filled", type=_number, metavar="SHARES", help="how much of it is done")
    add("--orders", metavar="FILE", help="symbol,quantity, and optionally side,start,end,cap,...")
    add("--style", choices=STYLES, help="default vwap")
    add("--rate", type=float, metavar="SHARE", help="of the volume, for --style pov")
    add("--start", metavar="HH:MM", help="trade nothing earlier")
    add("--end", metavar="HH:MM", help="trade nothing later")
    add("--cap", type=float, metavar="SHARE", help="of each bin's expected volume, such as 0.1")
    add("--auction-cap", type=float, metavar="SHARE", help="default --cap; 0 keeps out of them")
    _add_formats(parser.add_argument_group("reading, for files"))
    parser.add_argument("--quiet", dest="progress", action="store_false", help="show no progress")
    _add_gate(parser)
    _add_processes(parser.add_argument_group("large runs"), with_devices=False)


def _add_symbols(parser: argparse.ArgumentParser, which: str) -> None:
    names = ("--symbols", "--groups")
    parser.add_argument(*names, type=_names, action="extend", metavar="A,B", help=which)


def _add_backtest(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--train", type=int, metavar="DAYS", help="the days behind each forecast; default all")
    add("--bins", default="15min", metavar="WIDTH", help="default 15min")
    add("--out", type=Path, required=True, metavar="FILE.csv", help="a row for each symbol and bin")
    add("--baseline", metavar="FILE.csv", help="your own forecasts, in the columns of --out")
    add("--checkpoint", type=Path, metavar="DIR", help="keep the finished dates here for good")
    add("--quiet", dest="progress", action="store_false", help="show no progress")
    _add_reading(parser)


def _add_paper(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, default=Path("out/paper"), metavar="DIR", help="default out/paper")
    add("--like", nargs="+", type=str.lower, choices=list(PRESETS), help="default: all three")
    add("--quick", action="store_true", help="short fits of a few trades, in about two minutes")
    _add_reading(parser, files="*")
    _add_fitting(parser, PROTOCOL)


def _add_benchmark(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="FILE.json", help="the results")
    add("--quick", action="store_true", help="fewer kernels, and only the smallest preset")
    _add_chain_method(add)
    _add_reading(parser, files="*")


def _add_chain_method(add: Callable[..., Any]) -> None:
    add("--chain-method", choices=CHAIN_METHODS, help="default vectorized, but parallel on a CPU")


def _add_reading(parser: argparse.ArgumentParser, files: str = "+") -> None:
    parser.add_argument(
        "files", nargs=files, metavar="FILE", help="CSV, Parquet or zip, or folders"
    )
    reading = parser.add_argument_group("reading")
    add = reading.add_argument
    add("--session", nargs=2, metavar=("OPEN", "CLOSE"), help="default 09:30 16:00, or all day")
    add("--symbols", "--groups", type=_names, action="extend", metavar="A,B", help="only these")
    add("--tags", metavar="FILE", help="a CSV file with date, tag and optionally symbol")
    _add_formats(reading)


def _add_formats(reading: Any) -> None:
    """The reading flags whose names mean nothing else to `forecast`."""
    add = reading.add_mutually_exclusive_group().add_argument
    add("--events", action="store_true", help="read any log of events, and not trades")
    add("--bars", action="store_true", help="read volume by interval, and not trades")
    add = reading.add_argument
    add("--width", help="of bars, such as 15min; trades are then summed into such bars")
    add(
        "--break", dest="breaks", nargs=2, action="append", metavar=("START", "END"), help="a pause"
    )
    add("--timezone", metavar="ZONE", help="the exchange's; default America/New_York for trades")
    add("--calendar", metavar="NAME", help="such as XNYS, for holidays, half days and breaks")
    add(
        "--lot", type=_lot, metavar="SHARES|FILE", help="default 100, or 1 for events; may be 0.001"
    )
    add("--odd-lots", choices=["keep", "round", "drop"], help="default keep")
    add("--close-window", metavar="WIDTH", help="what follows the close this soon is its auction")
    add("--sectors", metavar="FILE", help="a CSV file with the columns symbol and sector")
    _add_layout(reading)


def _add_layout(reading: Any) -> None:
    """The reading flags that may differ from one of a fit's files to the next."""
    add = reading.add_argument
    add("--stamped", choices=["start", "end"], help="which end of a bar its stamp marks")
    add("--stamp-timezone", metavar="ZONE", help="of stamps with no offset, such as UTC")
    add("--cumulative", action="store_true", help="the sizes are running totals: take differences")
    add("--columns", type=_columns, action="extend", metavar="ROLE=NAME,...", help="e.g. size=qty")
    add("--date-order", choices=DATE_ORDERS, help="for dates that read two ways")
    add("--decimal", choices=DECIMAL_MARKS, metavar="MARK", help=". or , for sizes such as 1.200")
    add("--encoding", metavar="NAME", help="for text that is not Unicode or Windows-1252")


def _add_fitting(parser: argparse.ArgumentParser, usual: dict[str, Any]) -> None:
    add = parser.add_argument_group("fitting").add_argument
    add("--chains", type=int, metavar="N", help=f"default {usual['chains']}")
    add("--warmup", type=int, metavar="N", help=f"epochs to discard; default {usual['warmup']}")
    add("--draws", type=int, metavar="N", help=f"to keep in each chain; default {usual['draws']}")
    add("--thin", type=int, metavar="N", help="epochs from one draw to the next; default 1")
    in_a_batch = f"trades that make one event, or auto; default {usual['coarsen']}"
    add("--coarsen", type=_coarsen, metavar="K", help=in_a_batch)
    add("--sampler", choices=SAMPLERS, help=f"default {usual['sampler']}")
    add("--component-step", choices=COMPONENT_STEPS, help=f"default {COMPONENT_STEPS[0]}")
    _add_chain_method(add)
    add("--no-hierarchy", dest="hierarchical", action="store_false", help="one day, with no root")
    add("--prior", type=_prior, action="append", metavar="NAME=SHAPE,RATE", help="may be repeated")
    add("--quiet", dest="progress", action="store_false", help="show no progress")


def _add_running(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("long and large runs")
    add = group.add_argument
    add("--checkpoint", type=Path, metavar="FILE", help="save as it runs; carry on if FILE exists")
    _add_processes(group)


def _add_processes(group: Any, with_devices: bool = True) -> None:
    add = group.add_argument
    if with_devices:
        add(
            "--devices", type=int, metavar="N", help="split the days over N devices of each process"
        )
    add("--coordinator", metavar="HOST:PORT", help="process 0's address, for several processes")
    add("--processes", type=int, metavar="N", help="how many processes run the fit together")
    add("--process-id", type=int, metavar="I", help="this one's number, from 0")


def _names(text: str) -> list[str]:
    """Names with commas between them, quoted as in a CSV file if they hold one."""
    return [name.strip() for name in next(csv.reader([text.replace("\n", " ")]), [])]


def _number(text: str) -> float:
    return int(text) if text.isdecimal() else float(text)


def _lot(text: str) -> float | Path:
    return Path(text) if os.path.isfile(text) else float(text)


def _gaps(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return float(text)
    return {name: float(gap) for name, _, gap in (pair.rpartition("=") for pair in _names(text))}


def _volumes(text: str) -> list[float] | Path:
    if os.path.isfile(text) or re.search(r"\.[A-Za-z]{2}\w*$", text):
        return Path(text)
    try:
        return [float(volume) for volume in _names(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"write {text!r} as numbers, such as 52000,31500, or name a file of bars"
        ) from None


def _columns(text: str) -> list[tuple[str, str | int | None]]:
    """A number is a position, and no name means that there is no such column."""
    pairs = [pair.partition("=") for pair in _names(text)]
    if not pairs or not all(role and sign for role, sign, _ in pairs):
        raise argparse.ArgumentTypeError(f"write {text!r} as ROLE=NAME, such as size=qty")
    return [(role.strip(), int(x) if x.isdecimal() else x or None) for role, _, x in pairs]


def _coarsen(text: str) -> int | str:
    if text != "auto" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"write {text!r} as auto or a whole number, 1 or more")
    return text if text == "auto" else int(text)


def _prior(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    names = [field.name for field in fields(jhpp.Prior)]
    try:
        numbers = tuple(map(float, value.split(",")))
    except ValueError:
        numbers = ()
    if name not in names or not numbers:
        raise argparse.ArgumentTypeError(
            f"write {text!r} as NAME=SHAPE,RATE, where NAME is one of {', '.join(names)}"
        )
    return name, numbers[0] if len(numbers) == 1 else numbers
