"""The commands. Each one's docstring is its line in the help."""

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
    """A benchmark's device gave the wrong posterior."""


def describe(arguments: Namespace) -> None:
    """Count each stock's trades, and the rows that were left out."""
    print(jhpp.describe(read(arguments)))


def fit(arguments: Namespace) -> None:
    """Fit the model, write DIR/fit.nc and DIR/curves.csv, and print a summary."""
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
    """Check new days and add them to the fit in DIR, or take days out, or undo the last change."""
    update_folder(arguments, join_processes(**_given(arguments, *_PROCESSES)))


def simulate(arguments: Namespace) -> None:
    """Write a month of trades from the model, to match a row of the paper's Table 1."""
    events = jhpp.simulate(like=arguments.like, seed=arguments.seed)
    make_folder(arguments.out.parent)
    jhpp.write_trades(events, arguments.out)
    print(f"Wrote {sum(map(len, events.times)):,} trades on {len(events)} days to {arguments.out}.")


def report(arguments: Namespace) -> None:
    """Write DIR/report.html: the verdict, the curves, a forecast and the model checks."""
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
    """Print the next day's curve and a schedule, from a fit or from files of trades or bars."""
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
    """Forecast each day from the days before it, and score that beside the standard methods."""
    make_folder(arguments.out.parent)
    table_separator(path := as_target(arguments.out, "--out"))  # Fail before the work is done.
    events = read_any(arguments, arguments.bins)
    options = _given(arguments, "train", "bins", "seed", "progress", "baseline")
    folder = getattr(arguments, "checkpoint", path.with_name(f"{path.name}.checkpoint"))
    tested = jhpp.backtest(events, checkpoint=folder, **options)
    written = write_backtest(tested, path)
    if "checkpoint" not in arguments:
        checkpoint.remove(folder)
    print(tested, f"Wrote {', '.join(map(str, written))}.", sep="\n\n")


def paper(arguments: Namespace) -> None:
    """Run the paper's experiments on your files or its presets, and write DIR/paper.html."""
    options = _given(arguments, *_FITTING, "hierarchical", "progress")
    if "prior" in arguments:
        options["prior"] = jhpp.Prior(**dict(arguments.prior))
    stocks = read_stocks(arguments, as_paper=True)
    make_folder(arguments.out)
    run_protocol(stocks, arguments, options)


def benchmark(arguments: Namespace) -> None:
    """Check and time both models on the device that JAX finds, on your files or the presets."""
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
    """The first process learns from the days that all have read, and it alone writes a file."""
    with world.fail_together():
        if world.rank == 0:
            forecaster = jhpp.Forecaster(jhpp.concat(parts))
            with locked(folder, SINGLE_PROCESS):
                print(f"Wrote {write_saved(forecaster, folder, SINGLE_PROCESS, [USUAL_BINS])[0]}.")


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if name in arguments}
