"""The commands. Each one's docstring is its line in the help."""

import json
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import jhpp
from jhpp._api.fit import forecasters_of, posterior_of, refitted, result_of, run_options
from jhpp._api.updating import updated_days
from jhpp._benchmark.suite import run_benchmark
from jhpp._data.events import describe_briefly, outline
from jhpp._data.local_data import own_days
from jhpp._data.session import MINUTE
from jhpp._forecast.evaluation import checkpoint
from jhpp._reports import report as reports
from jhpp._utils.file_formats import table_separator
from jhpp._utils.files import as_target, write_whole
from jhpp._utils.process_group import ProcessGroup
from jhpp._utils.text import name_of
from jhpp.run._cache import keep_compilations
from jhpp.run._curves import volume_chart
from jhpp.run._folder import NotConverged, fit_file, locked, make_folder, write_fit
from jhpp.run._forecast_inputs import fit_files, holds_data, with_tags
from jhpp.run._forecasts import as_group, forecast_table, write_backtest, write_forecasts
from jhpp.run._paper import read_stocks, run_protocol
from jhpp.run._processes import join_processes
from jhpp.run._reading import read, read_as_bars, read_like
from jhpp.run._update import is_changed, read_new_days, with_notices, without_known_days

_LENGTHS = ("chains", "warmup", "draws", "thin")
_FITTING = (*_LENGTHS, "seed", "sampler", "component_step", "coarsen", "chain_method")
_RUNNING = ("model", "method", "precision", "hierarchical", "progress", "checkpoint", "devices")
_PROCESSES = ("coordinator", "processes", "process_id")
_USUAL_BINS = 15 * MINUTE


class CheckFailed(Exception):
    """A benchmark's device gave the wrong posterior."""


def describe(arguments: Namespace) -> None:
    """Count each stock's trades, and the rows that were left out."""
    print(jhpp.describe(read(arguments)))


def fit(arguments: Namespace) -> None:
    """Fit the model, write DIR/fit.nc and DIR/curves.csv, and print a summary."""
    prior = jhpp.Prior(**dict(arguments.prior)) if "prior" in arguments else None
    world = join_processes(**_given(arguments, *_PROCESSES))
    with world.fail_together():
        events = read(arguments)
        print(describe_briefly(events), end="\n\n", flush=True)
        make_folder(arguments.out)
        if "checkpoint" in arguments:
            make_folder(arguments.checkpoint.parent, "--checkpoint")
    _keep_split_kernels(arguments, world)
    fitted = jhpp.fit(events, prior, **_given(arguments, *_FITTING, *_RUNNING))
    is_bursty = result_of(fitted).run.settings.model == "bursty"
    with locked(arguments.out, world):
        written = write_fit(fitted, arguments.out, world, [_USUAL_BINS] * is_bursty)
    if world.rank == 0:
        print(fitted, volume_chart(fitted), sep="\n\n", end="\n\n")
    print(f"Wrote {' and '.join(map(str, written))}.")
    if result_of(fitted).interrupted:
        raise KeyboardInterrupt
    _check_verdict(fitted, arguments)


def update(arguments: Namespace) -> None:
    """Add days to the fit in DIR. The files are read as its own were."""
    world, folder = join_processes(**_given(arguments, *_PROCESSES)), arguments.folder
    keep, replace = getattr(arguments, "keep", None), "replace" in arguments
    with world.fail_together():
        fit_file(folder, world)
        make_folder(folder, "DIR")
    _keep_split_kernels(arguments, world)
    with locked(folder, world):
        with world.fail_together():
            old = jhpp.load(fit_file(folder, world))
            own = own_days(old.events, posterior_of(old).part)
            read_now = read_new_days(arguments, own)
            new = without_known_days(read_now, own, replace)
        events = with_notices(updated_days(posterior_of(old), new, keep, replace, world), read_now)
        if not world.max(is_changed(own, events)):
            print(f"The fit in {folder} already has these days, and is unchanged.")
            return _check_verdict(old, arguments)
        options = run_options(
            getattr(arguments, "progress", True), None, getattr(arguments, "devices", None)
        )
        widths = forecasters_of(old).widths or [_USUAL_BINS]
        fitted = refitted(old, events, None, None, options)
        if result_of(fitted).interrupted:
            raise KeyboardInterrupt
        del old, own
        written = write_fit(fitted, folder, world, widths)
    print(f"The fit now has {outline(fitted.events)}.", result_of(fitted).verdict.text, sep="\n")
    print(f"Wrote {' and '.join(map(str, written))}.")
    return _check_verdict(fitted, arguments)


def simulate(arguments: Namespace) -> None:
    """Write a month of trades from the model, to match a row of the paper's Table 1."""
    events = jhpp.simulate(like=arguments.like, seed=arguments.seed)
    make_folder(arguments.out.parent)
    jhpp.write_trades(events, arguments.out)
    print(f"Wrote {sum(map(len, events.times)):,} trades on {len(events)} days to {arguments.out}.")


def report(arguments: Namespace) -> None:
    """Write DIR/report.html: the verdict, the curves, a forecast and the model checks."""
    fitted = jhpp.load(fit_file(arguments.folder))
    make_folder(arguments.folder, "DIR")
    groups = [as_group(fitted, name) for name in getattr(arguments, "symbols", [])]
    later = None
    if "held_out" in arguments:
        later = read_like(arguments.held_out, fitted.events)
    keep_compilations()
    path = arguments.folder / "report.html"
    figures = reports.report(fitted, groups, later, arguments.seed).write(path)
    print(f"Wrote {path}, and its figures in {figures}.")


def forecast(arguments: Namespace) -> None:
    """Print the next day's curve and a schedule, from a fit or from files of trades or bars."""
    keep_compilations()
    if "orders" in arguments and "quantity" in arguments:
        raise jhpp.InputError("--orders has each order's quantity. Leave --quantity out.")
    if join_processes(**_given(arguments, *_PROCESSES)).rank:
        return  # The first process's file has all that a forecast needs.
    has_data = holds_data(arguments)
    if not has_data:
        fit_file(arguments.folder)
    table = forecast_table(arguments, Path("out/forecast") if has_data else arguments.folder)
    make_folder(table.parent)
    if has_data:
        fitted, arguments = fit_files(arguments)
    else:
        fitted, arguments = with_tags(jhpp.load(fit_file(arguments.folder)), arguments)
    _check_verdict(fitted, arguments)
    write_forecasts(fitted, arguments, table)


def backtest(arguments: Namespace) -> None:
    """Forecast each day from the days before it, and score that beside the standard methods."""
    make_folder(arguments.out.parent)
    table_separator(path := as_target(arguments.out, "--out"))  # Fail before the work is done.
    events = read_as_bars(arguments, arguments.bins)
    keep_compilations()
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
    stocks = read_stocks(arguments)
    make_folder(arguments.out)
    keep_compilations()
    run_protocol(stocks, arguments, options)


def benchmark(arguments: Namespace) -> None:
    """Check and time both models on the device that JAX finds, on your files or the presets."""
    make_folder(arguments.out.parent)
    path = as_target(arguments.out, "--out")
    if path.suffix.lower() != ".json":
        raise jhpp.InputError(f"--out must name a .json file, not {path}.")
    stocks = read_stocks(arguments) if getattr(arguments, "files", None) else []
    data = {name_of(events.groups[0]): events for events in stocks}
    method, show = getattr(arguments, "chain_method", None), partial(print, flush=True)
    record = run_benchmark(data, "quick" in arguments, method, arguments.seed, show)
    write_whole(path, f"{json.dumps(record, indent=2)}\n".encode())
    print(f"Wrote {path}.")
    if not record["passed"]:
        raise CheckFailed(f"A check failed, so do not trust fits on {record['device']}.")


def _keep_split_kernels(arguments: Namespace, world: ProcessGroup) -> None:
    """A fit on one device keeps its own kernels, which load sooner than JAX's cache's."""
    if world.size > 1 or getattr(arguments, "devices", 1) > 1:
        keep_compilations()


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if name in arguments}


def _check_verdict(fitted: jhpp.Fit, arguments: Namespace) -> None:
    if "require_converged" in arguments and not fitted.converged:
        raise NotConverged(result_of(fitted).verdict.text)
