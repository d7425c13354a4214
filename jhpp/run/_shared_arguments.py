"""These functions add the arguments that several commands share.

Each `help` is reStructuredText, since the documentation is built from it. Double any % in it.
"""

import argparse
from typing import Any

from jhpp._inference.run_state import CHAIN_METHODS
from jhpp._poisson.fitting.model import SAMPLERS
from jhpp._poisson.samplers.base import COMPONENT_STEPS
from jhpp._readers.parsers.conventions import DATE_ORDERS, DECIMAL_MARKS
from jhpp.run import _argument_types as types


def add_reading(parser: argparse.ArgumentParser, files: str = "+") -> None:
    """Add the data files, and every flag that says how to read them."""
    parser.add_argument(
        "files",
        nargs=files,
        metavar="FILE",
        help="The data, as CSV or Parquet files, which may be compressed or zipped, or as "
        "folders of such files.",
    )
    reading = parser.add_argument_group("reading the files")
    add = reading.add_argument
    add(
        "--session",
        nargs=2,
        metavar=("OPEN", "CLOSE"),
        help="The open and the close, on the exchange's clock. The default is the hours of "
        "``--calendar``, or else 09:30 16:00, or the whole day with ``--events``.",
    )
    add_symbols(
        reading, "Read only these stocks, or these groups of an event log. The default is all."
    )
    add(
        "--tags",
        metavar="FILE",
        help="A CSV file that labels special dates, such as Fed meetings, so that forecasts "
        "learn their effects. Its columns are ``date``, ``tag`` and optionally ``symbol``.",
    )
    add_formats(reading)


def add_symbols(group: Any, help_text: str) -> None:
    group.add_argument(
        "--symbols", "--groups", type=types.names, action="extend", metavar="A,B", help=help_text
    )


def add_formats(reading: Any) -> None:
    """Add the reading flags that `forecast` shares. It has its own meanings for the others."""
    add = reading.add_mutually_exclusive_group().add_argument
    add(
        "--events",
        action="store_true",
        help="Read the files as a log of any timestamped events, and not as trades.",
    )
    add(
        "--bars",
        action="store_true",
        help="Read the files as bars, which give the volume in each interval, and not as trades.",
    )
    add = reading.add_argument
    add(
        "--width",
        help="The width of a bar, such as 15min. Trades and events are summed into bars of this "
        "width. With ``--bars``, the default is the usual step between timestamps.",
    )
    add(
        "--break",
        dest="breaks",
        nargs=2,
        action="append",
        metavar=("START", "END"),
        help="A daily pause in trading, such as 11:30 12:30 for lunch. Repeat the flag for "
        "several.",
    )
    add(
        "--timezone",
        metavar="ZONE",
        help="The exchange's time zone. The default is the zone of ``--calendar``, or else "
        "America/New_York. With ``--events``, timestamps by default keep the clock that they are "
        "written in.",
    )
    add(
        "--calendar",
        metavar="NAME",
        help="An exchange's calendar in the exchange_calendars package, such as XNYS. It gives "
        "the time zone, hours, holidays, half days and breaks. By default, every date is read "
        "with the same hours.",
    )
    add(
        "--lot",
        type=types.lot,
        metavar="SHARES|FILE",
        help="The number of shares in one lot, which may be a fraction such as 0.001, or a CSV "
        "file with the columns ``symbol`` and ``lot``. The default is 100, or 1 with "
        "``--events``.",
    )
    add(
        "--odd-lots",
        choices=["keep", "round", "drop"],
        help="Whether to keep trades that are not a whole number of lots, round them at random, "
        "or drop them. The default is ``keep``, except that ``jhpp paper`` drops them.",
    )
    add(
        "--close-window",
        metavar="WIDTH",
        help="For files that do not flag auctions, count the volume within this long after the "
        "close, such as 15min, as the closing auction. By default, the auction is any large "
        "batch that follows the close on most days.",
    )
    add(
        "--sectors",
        metavar="FILE",
        help="A CSV file with the columns ``symbol`` and ``sector``. Stocks in the same sector "
        "then learn from each other. By default there are no sectors.",
    )
    add_layout(reading)


def add_layout(reading: Any) -> None:
    """Add the reading flags that may differ between a fit's first files and its later ones."""
    add = reading.add_argument
    add(
        "--stamped",
        choices=["start", "end"],
        help="Whether a bar's timestamp marks its start or its end. By default, this is inferred "
        "from the data.",
    )
    add(
        "--stamp-timezone",
        metavar="ZONE",
        help="The time zone, such as UTC, of timestamps that are written without one. The "
        "default is the exchange's zone.",
    )
    add(
        "--cumulative",
        action="store_true",
        help="Read the sizes as running totals of volume, and take their differences.",
    )
    add(
        "--columns",
        type=types.columns,
        action="extend",
        metavar="ROLE=NAME,...",
        help="Say which column has which role, as in ``size=qty,symbol=ticker``. A number is a "
        "column's position from 0, and an empty name means that there is no such column. By "
        "default, columns are recognised by their names.",
    )
    add(
        "--date-order",
        choices=DATE_ORDERS,
        help="The order of the day, month and year in ambiguous dates such as 03/04/2024. By "
        "default, it is inferred from the file's other dates.",
    )
    add(
        "--decimal",
        choices=DECIMAL_MARKS,
        metavar="MARK",
        help="The decimal mark, a point or a comma, in ambiguous sizes such as 1.200. By default, "
        "it is inferred from the file's other numbers.",
    )
    add(
        "--encoding",
        metavar="NAME",
        help="The encoding of text files, such as cp932. By default, Unicode and Windows-1252 "
        "are recognised.",
    )


def add_fitting(parser: argparse.ArgumentParser, usual: dict[str, Any]) -> None:
    """Add the sampler's flags. `usual` has the defaults that the help should state."""
    group = parser.add_argument_group("fitting")
    add = group.add_argument
    add(
        "--chains",
        type=int,
        metavar="N",
        help=f"The number of MCMC chains. The default is {usual['chains']}.",
    )
    add(
        "--warmup",
        type=int,
        metavar="N",
        help="The number of epochs, or MCMC iterations, that each chain discards at its start. "
        f"The default is {usual['warmup']}.",
    )
    add(
        "--draws",
        type=int,
        metavar="N",
        help=f"The number of draws that each chain keeps. The default is {usual['draws']}.",
    )
    add("--thin", type=int, metavar="N", help="Keep one draw in every N epochs. The default is 1.")
    add(
        "--coarsen",
        type=types.coarsen,
        metavar="K",
        help="The number of consecutive trades that the paper's model takes as one event. 1 fits "
        "every trade, and ``auto`` chooses a number for each stock from how bursty its trades "
        f"are. The default is ``{usual['coarsen']}``.",
    )
    add(
        "--sampler",
        choices=SAMPLERS,
        help="The MCMC sampler for the paper's model. All have the same posterior, and differ in "
        f"speed. The default is ``{usual['sampler']}``.",
    )
    add(
        "--component-step",
        choices=COMPONENT_STEPS,
        help="Whether the paper's model updates its mixture components' parameters by slice "
        f"sampling or by Hamiltonian Monte Carlo. The default is ``{COMPONENT_STEPS[0]}``.",
    )
    add_chain_method(group)
    add(
        "--no-hierarchy",
        dest="hierarchical",
        action="store_false",
        help="Fit a single day with a plain Dirichlet process, and not a hierarchy of days and "
        "stocks. The data must have only one day.",
    )
    add(
        "--prior",
        type=types.prior,
        action="append",
        metavar="NAME=SHAPE,RATE",
        help="Set one gamma prior of the paper's model, as in ``alpha=1,0.05``, or fix a "
        "concentration, as in ``gamma_root=3``. Repeat the flag for several. The names, and the "
        "defaults of the priors that are not given, are those of ``jhpp.Prior``.",
    )
    add_quiet(group)


def add_chain_method(group: Any) -> None:
    group.add_argument(
        "--chain-method",
        choices=CHAIN_METHODS,
        help="Whether the chains run as one vectorized program, or in parallel threads. The "
        "default is ``vectorized`` on a GPU or a TPU, and ``parallel`` on a CPU.",
    )


def add_quiet(group: Any) -> None:
    group.add_argument(
        "--quiet",
        dest="progress",
        action="store_false",
        help="Show no progress bar on standard error.",
    )


def add_gate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--require-converged",
        action="store_true",
        help="Exit with status 3 if the fit's chains have not converged.",
    )


def add_processes(group: Any, with_devices: bool = True) -> None:
    add = group.add_argument
    if with_devices:
        add(
            "--devices",
            type=int,
            metavar="N",
            help="Split the days over this many devices, such as GPUs, in each process. The "
            "default is 1, or all of them if there are several processes.",
        )
    add(
        "--coordinator",
        metavar="HOST:PORT",
        help="The address at which process 0 listens, when several processes run the command "
        "together. Give it with ``--processes`` and ``--process-id``. By default, one process "
        "runs alone.",
    )
    add(
        "--processes",
        type=int,
        metavar="N",
        help="The number of processes that run the command together.",
    )
    add("--process-id", type=int, metavar="I", help="The number of this process, counted from 0.")
