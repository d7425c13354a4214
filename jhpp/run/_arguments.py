"""This module builds the parser. A flag that is left out keeps the default of the Python call.

Each `help` is reStructuredText, since the documentation is built from it. Double any % in it.
"""

import argparse
import inspect
import textwrap
from collections.abc import Callable
from pathlib import Path

import jhpp
from jhpp._api.models import MODELS
from jhpp._bursty.fitting.model import SAMPLERS as METHODS
from jhpp._forecast.prediction.schedule import STYLES
from jhpp._inference.precision import PRECISIONS
from jhpp._poisson.fitting.model import SAMPLERS
from jhpp._poisson.model.presets import PRESETS
from jhpp.run import _argument_types as types
from jhpp.run import _commands
from jhpp.run import _shared_arguments as shared
from jhpp.run._paper import PROTOCOL
from jhpp.run._shared_arguments import add_reading
from jhpp.run._tables import FORMATS

_DESCRIPTION = """\
Model and forecast when a stock trades during the day, and how much.

Run a command as ``jhpp COMMAND`` or ``python -m jhpp.run COMMAND``, and add ``--help`` to list its
flags. The exit status is 0 on success, 1 if a check of ``jhpp benchmark`` fails, 2 for bad input or
a file that cannot be read or written, 3 if a fit has not converged and ``--require-converged`` was
given, and 130 after Ctrl-C.
"""
_SEED = "The seed of any random numbers that the command draws. The default is 0."
_BINS = "The width of each bin of a forecast, such as 5min or 1h. The default is 15min."


class _Formatter(argparse.HelpFormatter):
    """This formatter keeps paragraphs and flags whole, and makes double backquotes single."""

    def _split_lines(self, text: str, width: int) -> list[str]:
        plain = " ".join(text.replace("``", "`").split())
        return textwrap.wrap(plain, width, break_on_hyphens=False)

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        paragraphs = ("\n".join(self._split_lines(x, width)) for x in text.split("\n\n"))
        return textwrap.indent("\n\n".join(paragraphs), indent)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all the commands. A parsed `command` is the function to call."""
    parser = argparse.ArgumentParser(
        prog="jhpp", description=_DESCRIPTION, formatter_class=_Formatter
    )
    parser.add_argument(
        "--version",
        action="version",
        version=f"jhpp {jhpp.__version__}",
        help="Print jhpp's version and exit.",
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(
        command: Callable[[argparse.Namespace], None], seed_help: str = _SEED
    ) -> argparse.ArgumentParser:
        description = inspect.getdoc(command) or ""
        sub = commands.add_parser(
            command.__name__,
            help=description.partition("\n")[0],
            description=description,
            formatter_class=_Formatter,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        sub.set_defaults(command=command)
        sub.add_argument("--seed", type=int, default=0, metavar="N", help=seed_help)
        return sub

    add_reading(add(_commands.describe))
    _add_fit(add(_commands.fit))
    _add_update(add(_commands.update, "This has no effect: an update keeps the fit's own seed."))
    _add_simulate(add(_commands.simulate))
    _add_report(add(_commands.report))
    _add_forecast(add(_commands.forecast))
    _add_backtest(add(_commands.backtest))
    _add_paper(add(_commands.paper))
    _add_benchmark(add(_commands.benchmark))
    return parser


def _add_fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="The folder to save the fit in. It is created if need be.",
    )
    add(
        "--forecast-only",
        action="store_true",
        help="Fit no model, and learn only the forecaster, which is all that ``jhpp forecast`` "
        "and ``jhpp update`` need.",
    )
    add(
        "--model",
        choices=list(MODELS),
        help="The model to fit. ``poisson`` is the paper's model, and ``bursty`` lets days "
        "scatter at every time scale. The default is ``poisson``, unless there are over 256 "
        "stock-days of bars or of bursty trades and no flag that only the paper's model takes.",
    )
    add(
        "--method",
        choices=list(METHODS),
        help="How to find the posterior. ``mode`` is a quick normal approximation around the "
        "posterior mode, for the bursty model only. The default is ``mcmc``.",
    )
    add(
        "--precision",
        choices=PRECISIONS,
        help="The floating-point type of the fit. The default is ``float64`` on a CPU and on a GPU "
        "such as an A100 or an H100. It is ``float32`` on a TPU and, as a rule, on other GPUs.",
    )
    add_reading(parser)
    lengths = {
        "chains": 4,
        "warmup": "automatic. With ``--draws``, it is 1,000, or 100 for the bursty model",
        "draws": "automatic: the chains double in length until they converge, up to a cap. With "
        "``--warmup``, it is 1,000",
    }
    shared.add_fitting(parser, lengths | {"sampler": SAMPLERS[0], "coarsen": "auto"})
    shared.add_gate(parser)
    running = parser.add_argument_group("long and large runs")
    running.add_argument(
        "--checkpoint",
        type=Path,
        metavar="FILE",
        help="Save the chains to this file as they run. If the file exists, the same command "
        "carries on from it. By default, nothing is saved until the end.",
    )
    shared.add_processes(running)


def _add_update(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="A folder that ``jhpp fit`` wrote.")
    add(
        "files",
        nargs="*",
        default=[],
        metavar="FILE",
        help="The files or folders that hold the new days.",
    )
    add(
        "--keep",
        type=int,
        metavar="N",
        help="Keep only the latest N dates. The default is to keep all.",
    )
    add(
        "--replace",
        action="store_true",
        help="Let a day in the new files correct the same day in the fit. Without this flag, a "
        "day that comes again with other volumes is refused.",
    )
    add(
        "--drop",
        nargs="+",
        action="extend",
        metavar="DATE",
        help="Take these dates, written as YYYY-MM-DD, out of the fit.",
    )
    add(
        "--accept",
        nargs="+",
        action="extend",
        metavar="SYMBOL",
        help="Take in these stocks' new days even if the checks find them implausible. Give "
        "``all`` for every stock.",
    )
    add(
        "--undo",
        action="store_true",
        help="Go back to the state before the last change. Only that one change can be undone.",
    )
    add(
        "--sectors",
        metavar="FILE",
        help="A CSV file with the columns ``symbol`` and ``sector``, which places new stocks in "
        "their sectors. By default, the fit's own file is read again.",
    )
    add(
        "--tags",
        metavar="FILE",
        help="A CSV file that labels special dates, with the columns ``date``, ``tag`` and "
        "optionally ``symbol``. By default, the fit's own file is read again.",
    )
    shared.add_symbols(
        parser, "Read only these stocks. The default is the choice that the fit was read with."
    )
    shared.add_quiet(parser)
    shared.add_gate(parser)
    reading = parser.add_argument_group(
        "reading the files",
        "Give these only where the new files differ from the fit's own. Whatever was given or "
        "inferred for the fit's files takes the place of the defaults below.",
    )
    shared.add_layout(reading)
    shared.add_processes(parser.add_argument_group("large runs"))


def _add_simulate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--like",
        type=str.lower,
        choices=list(PRESETS),
        required=True,
        help="The paper's stock to imitate. ``aapl`` has the most trades, and ``pzza`` the fewest.",
    )
    add(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="The file to write. Its name chooses the format, as in ``trades.csv.gz`` or "
        "``trades.parquet``.",
    )


def _add_report(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="A folder that ``jhpp fit`` wrote.")
    shared.add_symbols(
        parser, "The stocks or sectors to show. The default is the 12 busiest stocks."
    )
    add(
        "--held-out",
        nargs="+",
        metavar="FILE",
        help="Files of later days that the fit has not seen. The report then also scores the fit "
        "on those days.",
    )


def _add_forecast(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "folder",
        type=Path,
        metavar="DIR",
        help="A folder that ``jhpp fit`` wrote, or a file or folder of trades or bars.",
    )
    add("files", nargs="*", default=[], metavar="FILE", help="More files of trades or bars.")
    shared.add_symbols(
        parser,
        "The stocks to forecast. The default is all. With a saved fit, write a stock that has no "
        "history as ``SECTOR/SYMBOL``.",
    )
    add(
        "--out",
        type=Path,
        metavar="DIR|FILE",
        help="The folder to write in, or the name of the forecast's table, such as "
        "``live.json``. The default is the fit's folder, or ``out/forecast`` for files of data.",
    )
    add(
        "--format",
        choices=FORMATS,
        help="The format of the tables, if ``--out`` names no table. The default is ``csv``.",
    )
    add("--bins", default="15min", metavar="WIDTH", help=_BINS)
    add(
        "--so-far",
        type=types.volumes,
        metavar="A,B,...|FILE",
        help="Today's volume so far, to forecast the rest of the day. Give a file of today's "
        "bars, or for one stock the shares in each finished bin, starting with any opening "
        "auction. By default, the whole day is forecast.",
    )
    add(
        "--date",
        metavar="YYYY-MM-DD",
        help="The day to forecast. The default is the date of the bars in ``--so-far``, or else "
        "the next session after the history.",
    )
    add(
        "--session",
        nargs=2,
        metavar=("OPEN", "CLOSE"),
        help="With a saved fit, the hours of the day to forecast, such as 09:30 13:00 for a half "
        "day. With files of data, the hours of every day in them. The default is the usual "
        "hours, or those of the calendar.",
    )
    add(
        "--tags",
        action="append",
        metavar="A,B|FILE",
        help="Labels for the day to forecast, such as ``fomc``, or a CSV file that labels dates, "
        "with the columns ``date``, ``tag`` and optionally ``symbol``. The flag may be repeated.",
    )
    add(
        "--auctions",
        action=argparse.BooleanOptionalAction,
        help="Whether the opening and closing auctions get bins of their own. By default they "
        "do, if the history has auctions.",
    )
    add(
        "--gap",
        type=types.gaps,
        metavar="GAP|A=GAP,...",
        help="Today's opening price over the last close, less 1, so ``--gap=-0.04`` is a fall of "
        "4%%. For several stocks, write ``A=-0.04,B=0.01``. By default, it comes from any "
        "opening prices in ``--so-far``.",
    )
    _add_order(parser)
    shared.add_formats(
        parser.add_argument_group(
            "reading the files",
            "These apply to files of data. A saved fit takes only ``--encoding``, for files of "
            "tags or orders.",
        )
    )
    shared.add_quiet(parser)
    shared.add_gate(parser)
    shared.add_processes(parser.add_argument_group("large runs"), with_devices=False)


def _add_order(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("scheduling orders").add_argument
    add(
        "--quantity",
        type=types.number,
        metavar="SHARES",
        help="Schedule an order of this many shares in each stock. By default there is no order.",
    )
    add(
        "--filled",
        type=types.number,
        metavar="SHARES",
        help="The shares of ``--quantity`` that are already done. The default is 0.",
    )
    add(
        "--orders",
        metavar="FILE",
        help="A CSV file of orders to schedule, in place of ``--quantity``. It needs the columns "
        "``symbol`` and ``quantity``, and may have ``order_id``, ``side``, ``date``, ``filled``, "
        "``lot``, ``style``, ``rate``, ``start``, ``end``, ``cap`` and ``auction_cap``. The "
        "flags below fill in any blanks.",
    )
    add(
        "--style",
        choices=STYLES,
        help="How to spread an order over the day. ``vwap`` follows the forecast curve, "
        "``track`` also catches up with the market or waits for it, and ``pov`` takes a fixed "
        "share of the volume. The default is ``vwap``.",
    )
    add(
        "--rate",
        type=float,
        metavar="SHARE",
        help="The share of each bin's expected volume, such as 0.1, that ``--style pov`` takes. "
        "That style needs it.",
    )
    add("--start", metavar="HH:MM", help="Trade nothing before this time. The default is the open.")
    add("--end", metavar="HH:MM", help="Trade nothing after this time. The default is the close.")
    add(
        "--cap",
        type=float,
        metavar="SHARE",
        help="The highest participation rate, as a share of each bin's expected volume, such as "
        "0.1. By default there is no cap.",
    )
    add(
        "--auction-cap",
        type=float,
        metavar="SHARE",
        help="The highest participation rate in an auction. Give 0 to stay out of the auctions. "
        "The default is the value of ``--cap``.",
    )


def _add_backtest(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--train",
        type=int,
        metavar="DAYS",
        help="The number of a stock's past days that each forecast learns from. The default is "
        "all of them, once there are 20.",
    )
    add("--bins", default="15min", metavar="WIDTH", help=_BINS)
    add(
        "--out",
        type=Path,
        required=True,
        metavar="FILE.csv",
        help="The table to write, with a row for each stock, date and bin.",
    )
    add(
        "--baseline",
        metavar="FILE.csv",
        help="Your own forecasts, to score as well. The file needs the columns ``symbol``, "
        "``timestamp`` and any of ``share``, ``ahead`` and ``live``, as in the table that "
        "``--out`` writes.",
    )
    add(
        "--checkpoint",
        type=Path,
        metavar="DIR",
        help="Keep the finished dates in this folder for good, so that a later run with more "
        "days repeats none. By default, they are removed when the run ends.",
    )
    shared.add_quiet(parser)
    add_reading(parser)


def _add_paper(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        default=Path("out/paper"),
        metavar="DIR",
        help="The folder to write in. The default is ``out/paper``.",
    )
    add(
        "--like",
        nargs="+",
        type=str.lower,
        choices=list(PRESETS),
        help="Which of the paper's stocks to simulate, if no files are given. The default is all "
        "three.",
    )
    add(
        "--quick",
        action="store_true",
        help="Run short fits, of 200 epochs of warm-up and 300 draws, on at most 300 trades from "
        "each of five days. This takes about two minutes, and only shows what the figures look "
        "like.",
    )
    add_reading(parser, files="*")
    shared.add_fitting(parser, PROTOCOL)


def _add_benchmark(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        required=True,
        metavar="FILE.json",
        help="The JSON file to write the results to.",
    )
    add(
        "--quick",
        action="store_true",
        help="Check and time fewer samplers, for a shorter time. With no files, simulate only "
        "the smallest of the paper's stocks.",
    )
    shared.add_chain_method(parser)
    add_reading(parser, files="*")
