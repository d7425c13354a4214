"""The commands. Each one's docstring is its line in the help."""

import tempfile
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import jhpp
from jhpp._api.fit import result_of
from jhpp._forecast.evaluation import checkpoint
from jhpp._reports import report as reports
from jhpp._utils.file_formats import table_separator
from jhpp._utils.files import as_target, part_of
from jhpp._utils.interrupts import Interrupts
from jhpp.run._cache import keep_compilations
from jhpp.run._curves import volume_chart, write_curves
from jhpp.run._forecast_inputs import fit_files, holds_data, with_tags
from jhpp.run._forecasts import as_group, write_backtest, write_forecasts
from jhpp.run._paper import read_stocks, run_protocol
from jhpp.run._processes import join_processes
from jhpp.run._reading import read, read_as_bars, read_like

_FITTING = ("chains", "warmup", "draws", "thin", "seed", "sampler", "component_step")
_RUNNING = ("model", "method", "precision", "hierarchical", "progress", "checkpoint", "devices")


def describe(arguments: Namespace) -> None:
    """Count each stock's trades, and the rows that were left out."""
    print(jhpp.describe(read(arguments)))


def fit(arguments: Namespace) -> None:
    """Fit the model, write DIR/fit.nc and DIR/curves.csv, and print a summary."""
    prior = jhpp.Prior(**dict(arguments.prior)) if "prior" in arguments else None
    world = join_processes(**_given(arguments, "coordinator", "processes", "process_id"))
    with world.fail_together():
        events = read(arguments)
        print(jhpp.describe(events), end="\n\n", flush=True)
        _make_folder(arguments.out)
        if "checkpoint" in arguments:
            _make_folder(arguments.checkpoint.parent, "--checkpoint")
    if world.size > 1 or getattr(arguments, "devices", 1) > 1:
        keep_compilations()
    fitted = jhpp.fit(events, prior, **_given(arguments, *_FITTING, *_RUNNING))
    written = [part_of(arguments.out / "fit.nc", world.rank)]
    with Interrupts(world) as interrupts, interrupts.held_back(), world.fail_together():
        _save(fitted, written[0])
        if world.rank == 0:
            written.append(arguments.out / "curves.csv")
            write_curves(fitted, written[1])
            print(fitted, volume_chart(fitted), sep="\n\n", end="\n\n")
    print(f"Wrote {' and '.join(map(str, written))}.")
    if result_of(fitted).interrupted:
        raise KeyboardInterrupt


def simulate(arguments: Namespace) -> None:
    """Write a month of trades from the model, to match a row of the paper's Table 1."""
    events = jhpp.simulate(like=arguments.like, seed=arguments.seed)
    _make_folder(arguments.out.parent)
    jhpp.write_trades(events, arguments.out)
    print(f"Wrote {sum(map(len, events.times)):,} trades on {len(events)} days to {arguments.out}.")


def report(arguments: Namespace) -> None:
    """Write DIR/report.html: the verdict, the curves, a forecast and the model checks."""
    fitted = _load(arguments.folder)
    groups = [as_group(fitted, name) for name in getattr(arguments, "symbols", [])]
    later = None
    if "held_out" in arguments:
        later = read_like(arguments.held_out, fitted.events, arguments.seed)
    keep_compilations()
    path = arguments.folder / "report.html"
    figures = reports.report(fitted, groups, later, arguments.seed).write(path)
    print(f"Wrote {path}, and its figures in {figures}.")


def forecast(arguments: Namespace) -> None:
    """Print the next day's curve and a schedule, from a fit or from files of trades or bars."""
    keep_compilations()
    if holds_data(arguments):
        _make_folder(folder := getattr(arguments, "out", Path("out/forecast")))
        fitted, arguments = fit_files(arguments)
    else:
        fitted, arguments = with_tags(_load(arguments.folder), arguments)
        _make_folder(folder := getattr(arguments, "out", arguments.folder))
    print(f"Wrote {' and '.join(map(str, write_forecasts(fitted, arguments, folder)))}.")


def backtest(arguments: Namespace) -> None:
    """Forecast each day from the days before it, and score that beside the standard methods."""
    _make_folder(arguments.out.parent)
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
    _make_folder(arguments.out)
    keep_compilations()
    run_protocol(stocks, arguments, options)


def _save(fitted: jhpp.Fit, path: Path) -> None:
    """If the fit cannot be saved there, it goes to a temporary folder, which the error names."""
    try:
        fitted.save(path)
    except (OSError, jhpp.InputError) as error:
        with suppress(OSError):
            fitted.save(spare := Path(tempfile.mkdtemp(prefix="jhpp-")) / path.name)
            raise jhpp.InputError(f"{error} The fit is safe in {spare}.") from None
        raise


def _load(folder: Path) -> jhpp.Fit:
    if not (folder / "fit.nc").is_file():
        raise jhpp.InputError(f"{folder} holds no fit.nc. Give a folder that `jhpp fit` wrote.")
    _make_folder(folder, "DIR")
    return jhpp.load(folder / "fit.nc")


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if name in arguments}


def _make_folder(folder: Path, flag: str = "--out") -> None:
    """Fail now, and not after the work is done."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise jhpp.InputError(
            f"Cannot write in the folder {folder}: {error.strerror}. Give {flag} another path."
        ) from None
