"""What `jhpp forecast` starts from: a fit's folder, or files that it must fit first."""

import datetime
import math
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import jhpp
from jhpp._api.backtest import QUICK_FIT
from jhpp._api.fit import forecasters_of, result_of
from jhpp._data.binning import parse_width, width_text
from jhpp._data.events import outline, rearranged
from jhpp._data.session import MINUTE
from jhpp._data.tags import as_tags
from jhpp._inference.result import Result
from jhpp._readers.tags import read_tags
from jhpp.run._folder import LOCK
from jhpp.run._reading import FILE_FLAGS, read_as_bars

_FINEST_FIT = 5 * MINUTE
_WRITTEN = ("forecast.csv", "forecast.parquet", "forecast.json", "forecast.png", "curves.csv", LOCK)


def holds_data(arguments: Namespace) -> bool:
    """Whether the command was given data. A folder with a fit in it, or with no data, is not."""
    folder = arguments.folder
    if arguments.files or not folder.is_dir():
        if (folder / "fit.nc").is_file() or folder.suffix == ".nc":
            raise jhpp.InputError("Give the one folder that `jhpp fit` wrote, or files of data.")
        return True
    names = {path.name for path in folder.iterdir()}
    return "fit.nc" not in names and not names <= set(_WRITTEN)


def fit_files(arguments: Namespace) -> tuple[jhpp.Fit, Namespace]:
    """The bursty model's fit of the files, and the arguments that are left for the forecast."""
    given, (tables, names) = vars(arguments), _split_tags(arguments)
    reading = given | {"files": [arguments.folder, *arguments.files]}
    if len(tables) > 1:
        raise jhpp.InputError("--tags names several files. Join them into one.")
    width = math.gcd(parse_width(arguments.bins, "bins"), _FINEST_FIT)
    events = read_as_bars(
        Namespace(**reading | {"tags": next(iter(tables), None)}), width_text(width)
    )
    print(f"Fitting {outline(events)}.", flush=True)
    options = {"model": "bursty", "progress": "progress" not in given}
    if given.get("method") != "mcmc":
        options = QUICK_FIT | {"progress": False}
    fitted = jhpp.fit(events, seed=arguments.seed, **options)  # type: ignore[arg-type]
    print(result_of(fitted).verdict.text, end="\n\n")
    left = {name: value for name, value in given.items() if name not in ("session", "symbols")}
    has_auctions = bool(events.auctions[:, 1].any())
    return fitted, Namespace(**{"auctions": has_auctions} | left | {"tags": names})


def with_tags(fit: jhpp.Fit, arguments: Namespace) -> tuple[jhpp.Fit, Namespace]:
    """A saved fit whose events also have the tags in any files, and the arguments without those."""
    if flags := [name for name in (*FILE_FLAGS, "method") if name in arguments]:
        flag = flags[0].replace("_", "-").replace("breaks", "break")
        raise jhpp.InputError(
            f"--{flag} is for files, and {arguments.folder} holds a fit. Give it to `jhpp fit`."
        )
    tables, names = _split_tags(arguments)
    if tags := [tag for table in tables for tag in read_tags(table)]:
        old, events = (
            result_of(fit),
            rearranged(fit.events, tags=as_tags([*fit.events.tags, *tags])),
        )
        run = replace(old.run, posterior=replace(old.posterior, events=events))
        last = forecasters_of(fit).last_date or datetime.date.max
        is_news = any(tag.date <= last for tag in set(events.tags) - set(fit.events.tags))
        fit = jhpp.Fit(Result(old.model, run, learnt=None if is_news else old.learnt))
    return fit, Namespace(**vars(arguments) | {"tags": names})


def _split_tags(arguments: Namespace) -> tuple[list[str], list[str]]:
    """The values of `--tags` that are files, and the names in the others."""
    values = getattr(arguments, "tags", [])
    tables = [x for x in values if Path(x).is_file() or ".csv" in x.lower() or "/" in x]
    return tables, [name for x in values if x not in tables for name in x.split(",")]
