"""Each command's docstring is its description in `--help` and in the documentation.

The first line also serves as its line in the list of commands. The text is reStructuredText.
"""

import json
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import jhpp
from jhpp._api.fit import result_of
from jhpp._benchmark.suite import run_benchmark
from jhpp._data.events import describe_briefly
from jhpp._forecast.evaluation import checkpoint
from jhpp._inference.storage import gathered
from jhpp._readers.read import read_like
from jhpp._reports import report as reports
from jhpp._utils.file_formats import table_separator
from jhpp._utils.files import as_target, write_whole
from jhpp._utils.process_group import SINGLE_PROCESS, ProcessGroup
from jhpp._utils.text import name_of
from jhpp.run._curves import volume_chart
from jhpp.run._folder import (
    USUAL_BINS,
    Saved,
    check_verdict,
    locked,
    make_folder,
    saved_file,
    write_saved,
)
from jhpp.run._forecast_inputs import forecaster_of_files, holds_data, with_tags
from jhpp.run._forecasts import as_group, write_forecasts
from jhpp.run._paper import read_stocks, run_protocol
from jhpp.run._processes import join_processes
from jhpp.run._reading import read, read_any
from jhpp.run._tables import forecast_table, write_backtest
from jhpp.run._update import update_folder

_LENGTHS = ("chains", "warmup", "draws", "thin")
_FITTING = (*_LENGTHS, "seed", "sampler", "component_step", "coarsen", "chain_method")
_RUNNING = ("model", "method", "precision", "hierarchical", "progress", "checkpoint", "devices")
_PROCESSES = ("coordinator", "processes", "process_id")


class CheckFailed(Exception):
    """A check of the benchmark failed, so the device may sample the wrong posterior."""


def describe(arguments: Namespace) -> None:
    """Summarise the data in some files, without fitting a model.

    This prints a row for each stock, with its numbers of days and of trades or bars, as in the
    paper's Table 1. It then lists the rows that were left out, by reason. It writes no file.
    """
    print(jhpp.describe(read(arguments)))


def fit(arguments: Namespace) -> None:
    """Fit a model of the intraday volume curve, and save it in a folder.

    This prints a summary, which says whether the chains have converged. It writes the fit to
    ``DIR/fit.nc`` and its curves to ``DIR/curves.csv``. An earlier fit in the folder is kept as
    ``fit.previous.nc``, which ``jhpp update --undo`` restores. With ``--forecast-only``, it writes
    only ``DIR/forecaster.nc``.

    ``curves.csv`` has a row for every five minutes of every curve. Its column ``group`` names the
    stock or sector, and ``day`` is a fitted date, or ``new`` for a new day's expected curve.
    ``clock`` is the time on the exchange's clock, and ``t`` is the time from 0 at the open to 1 at
    the close. ``volume`` is the posterior mean share of the day's volume that is done by then, and
    ``volume_low`` and ``volume_high`` bound its 90 per cent interval. ``trades``, ``trades_low``
    and ``trades_high`` give the share of the day's trades in the same way.

    A fit that has not converged is still saved. The exit status is then 0, or 3 with
    ``--require-converged``. After Ctrl-C, any draws so far are saved, and the exit status is 130.
    """
    prior = jhpp.Prior(**dict(arguments.prior)) if "prior" in arguments else None
    world = join_processes(**_given(arguments, *_PROCESSES))
    has_no_fit = "forecast_only" in arguments
    with world.fail_together():
        events = read_any(arguments) if has_no_fit else read(arguments)
        print(describe_briefly(events), end="\n\n", flush=True)
        make_folder(arguments.out)
        if "checkpoint" in arguments:
            make_folder(arguments.checkpoint.parent, "--checkpoint")
    if has_no_fit:
        return _write_forecaster(gathered(events, world), arguments.out, world)
    fitted = jhpp.fit(events, prior, **_given(arguments, *_FITTING, *_RUNNING))
    is_bursty = result_of(fitted).run.settings.model == "bursty"
    with locked(arguments.out, world):
        written = write_saved(fitted, arguments.out, world, [USUAL_BINS] * is_bursty)
    if world.rank == 0:
        print(fitted, volume_chart(fitted), sep="\n\n", end="\n\n")
    print(f"Wrote {', '.join(map(str, written))}.")
    if result_of(fitted).interrupted:
        raise KeyboardInterrupt
    return check_verdict(fitted, arguments)


def update(arguments: Namespace) -> None:
    """Add new days to a saved fit or forecaster, take days out, or undo a change.

    The new files are read as the fit's own files were. Days that the fit already has are skipped,
    so running the command twice changes nothing. A fit is then fitted again, and ``DIR/fit.nc`` and
    ``DIR/curves.csv`` are rewritten. For a forecaster, ``DIR/forecaster.nc`` is rewritten. The
    state before the change is kept as ``fit.previous.nc`` or ``forecaster.previous.nc``.

    Each new day is checked against its stock's recent days. An implausible day, such as one in the
    wrong unit or time zone, is held back and named. The other days are saved, and the exit status
    is 2. With ``--require-converged``, a fit that has not converged is saved, and the exit status
    is 3.
    """
    update_folder(arguments, join_processes(**_given(arguments, *_PROCESSES)))


def simulate(arguments: Namespace) -> None:
    """Write a month of simulated trades to a file.

    The trades are drawn from the paper's model, to match one stock's row in the paper's Table 1.
    The file has the columns ``symbol``, ``timestamp``, ``price`` and ``size``, of which the price
    is empty. The other commands can read it.
    """
    events = jhpp.simulate(like=arguments.like, seed=arguments.seed)
    make_folder(arguments.out.parent)
    jhpp.write_trades(events, arguments.out)
    print(f"Wrote {sum(map(len, events.times)):,} trades on {len(events)} days to {arguments.out}.")


def report(arguments: Namespace) -> None:
    """Write an HTML report on a saved fit.

    The report says whether the chains have converged, and shows the fitted curves, the next day's
    forecast, the model checks and a summary of the data. It is written to ``DIR/report.html``,
    which needs no other file. Its images are also saved in ``DIR/report_figures``. A folder that
    was written with ``--forecast-only`` holds no fit to report on.
    """
    if not isinstance(fitted := jhpp.load(saved_file(arguments.folder)), jhpp.Fit):
        raise jhpp.InputError(
            f"{arguments.folder} holds a forecaster, and a report needs a fit. Run `jhpp fit` "
            "without --forecast-only."
        )
    make_folder(arguments.folder, "DIR")
    groups = [as_group(fitted, name) for name in getattr(arguments, "symbols", [])]
    later = None
    if "held_out" in arguments:
        later = read_like(arguments.held_out, fitted.events)
    path = arguments.folder / "report.html"
    figures = reports.report(fitted, groups, later, arguments.seed).write(path)
    print(f"Wrote {path}, and its figures in {figures}.")


def forecast(arguments: Namespace) -> None:
    """Forecast the next day's volume, and schedule orders along it.

    Give either a folder that ``jhpp fit`` wrote, or files of trades or bars to learn from. The
    first few stocks' forecasts are printed, and every stock's is written to ``forecast.csv``, with
    a row for each stock and bin. If there are orders, ``schedules.csv`` has a row for each order
    and bin. If there are none, an earlier ``schedules.csv`` is removed. The printed forecasts are
    drawn in ``forecast.png``, unless ``--orders`` is given.

    If an order cannot be done, it is named, any other orders are written, and the exit status is 2.
    With ``--require-converged``, a saved fit that has not converged gives the exit status 3, and
    nothing is written.
    """
    if "orders" in arguments and "quantity" in arguments:
        raise jhpp.InputError("--orders has each order's quantity. Leave --quantity out.")
    if join_processes(**_given(arguments, *_PROCESSES)).rank:
        return  # The first process's file has all that a forecast needs.
    has_data = holds_data(arguments)
    if not has_data:
        saved_file(arguments.folder)
    table = forecast_table(arguments, Path("out/forecast") if has_data else arguments.folder)
    make_folder(table.parent)
    source: Saved
    if has_data:
        source, arguments = forecaster_of_files(arguments)
    else:
        check_verdict(source := jhpp.load(saved_file(arguments.folder)), arguments)
        source, arguments = with_tags(source, arguments)
    write_forecasts(source, arguments, table)


def backtest(arguments: Namespace) -> None:
    """Score the forecasts on past days, against standard methods.

    Each day in the files, which may hold trades or bars, is forecast from the days before it. The
    scores are printed beside those of a rolling mean, that mean rescaled by the day so far, and a
    Kalman filter.

    With ``--out rows.csv``, the forecasts go to ``rows.csv``, and any auctions' forecasts to
    ``rows_auctions.csv``. A report goes to ``rows.html``, and its images to ``rows_figures``. Until
    the run ends, finished dates are kept in the folder ``rows.csv.checkpoint``, so the same command
    carries on after a kill.
    """
    make_folder(arguments.out.parent)
    table_separator(path := as_target(arguments.out, "--out"))  # Refuse a bad file name early.
    events = read_any(arguments, arguments.bins)
    options = _given(arguments, "train", "bins", "seed", "progress", "baseline")
    folder = getattr(arguments, "checkpoint", path.with_name(f"{path.name}.checkpoint"))
    tested = jhpp.backtest(events, checkpoint=folder, **options)
    written = write_backtest(tested, path)
    if "checkpoint" not in arguments:
        checkpoint.remove(folder)
    print(tested, f"Wrote {', '.join(map(str, written))}.", sep="\n\n")


def paper(arguments: Namespace) -> None:
    """Repeat the paper's experiments, on your files or on simulated stocks.

    Each stock is fitted alone, by default with the paper's 1,000 epochs of burn-in and 10,000
    draws. As in the paper, odd lots are dropped unless ``--odd-lots`` is given. With no files, the
    stocks are simulated to match the paper's Table 1.

    The table and the figures go to ``DIR/paper.html``. The table is also saved as
    ``DIR/table_1.txt``, and the images in ``DIR/paper_figures``. Each stock's fit gets a folder,
    such as ``DIR/1-AAPL``, which ``jhpp report`` can read.
    """
    options = _given(arguments, *_FITTING, "hierarchical", "progress")
    if "prior" in arguments:
        options["prior"] = jhpp.Prior(**dict(arguments.prior))
    stocks = read_stocks(arguments, as_paper=True)
    make_folder(arguments.out)
    run_protocol(stocks, arguments, options)


def benchmark(arguments: Namespace) -> None:
    """Check and time both models on the CPU, GPU or TPU that JAX finds.

    The checks compare the chains with posteriors that are known exactly, and float32 on the device
    with float64 on the CPU. The timings are of compiling, and of one epoch of four chains. They use
    your files, or else stocks that are simulated to match the paper's Table 1.

    The results are printed, and written to the JSON file that ``--out`` names. The exit status is 1
    if a check fails.
    """
    make_folder(arguments.out.parent)
    path = as_target(arguments.out, "--out")
    if path.suffix.lower() != ".json":
        raise jhpp.InputError(f"--out must name a .json file, not {path}.")
    stocks = read_stocks(arguments, as_paper=False) if getattr(arguments, "files", None) else []
    data = {name_of(events.groups[0]): events for events in stocks}
    method, show = getattr(arguments, "chain_method", None), partial(print, flush=True)
    record = run_benchmark(data, "quick" in arguments, method, arguments.seed, show)
    write_whole(path, f"{json.dumps(record, indent=2)}\n".encode())
    print(f"Wrote {path}.")
    if not record["passed"]:
        raise CheckFailed(f"A check failed, so do not trust fits on {record['device']}.")


def _write_forecaster(parts: list[jhpp.Events], folder: Path, world: ProcessGroup) -> None:
    """Learn a forecaster from every process's days, and save it. Only process 0 does so."""
    with world.fail_together():
        if world.rank == 0:
            forecaster = jhpp.Forecaster(jhpp.concat(parts))
            with locked(folder, SINGLE_PROCESS):
                print(f"Wrote {write_saved(forecaster, folder, SINGLE_PROCESS, [USUAL_BINS])[0]}.")


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if name in arguments}
