"""`jhpp forecast` starts either from a fit's folder, or from data files that it learns from."""

import datetime
from argparse import Namespace
from pathlib import Path

import jhpp
from jhpp._api.forecaster import cache_of, restored
from jhpp._data.events import outline, rearranged
from jhpp.run._folder import Saved, saved_files
from jhpp.run._new_days import with_tag_file
from jhpp.run._reading import FILE_FLAGS, read_any

_WRITTEN = ("", "forecast", "schedules", "curves")
"""The commands write files with these names, up to the first dot, so such files are not data."""


def holds_data(arguments: Namespace) -> bool:
    """Return whether the command was given data files, and not a fit's folder.

    A folder counts as data only if it holds no fit, and holds some file that jhpp did not write.
    """
    folder = arguments.folder
    if arguments.files or not folder.is_dir():
        if saved_files(folder) or folder.suffix == ".nc":
            raise jhpp.InputError("Give the one folder that `jhpp fit` wrote, or files of data.")
        return True
    names = {path.name.split(".")[0] for path in folder.iterdir()}
    return not saved_files(folder) and not names <= set(_WRITTEN)


def forecaster_of_files(arguments: Namespace) -> tuple[jhpp.Forecaster, Namespace]:
    """Return a forecaster of the files, and the arguments that still apply to the forecast."""
    given, (tables, names) = vars(arguments), _split_tags(arguments)
    if len(tables) > 1:
        raise jhpp.InputError("--tags names several files. Join them into one.")
    reading = {"files": [arguments.folder, *arguments.files], "tags": next(iter(tables), None)}
    events = read_any(Namespace(**given | reading))
    print(f"Learning from {outline(events)}.", end="\n\n", flush=True)
    left = {name: value for name, value in given.items() if name not in ("session", "symbols")}
    return jhpp.Forecaster(events), Namespace(**left | {"tags": names})


def with_tags(saved: Saved, arguments: Namespace) -> tuple[Saved, Namespace]:
    """Add any `--tags` files to a saved fit, and return it with the remaining arguments.

    Raises:
        InputError: A flag for reading data files was given, although the data is already read.
    """
    if flags := [name for name in FILE_FLAGS if name in arguments and name != "encoding"]:
        flag = flags[0].replace("_", "-").replace("breaks", "break")
        raise jhpp.InputError(
            f"--{flag} is for files, and {arguments.folder} holds a fit. Give it to `jhpp fit`."
        )
    (tables, names), events = _split_tags(arguments), saved.events
    for table in tables:
        events = with_tag_file(events, table, getattr(arguments, "encoding", None))
    if changes := set(events.tags) ^ set(saved.events.tags):
        cache = cache_of(saved)
        last = cache.last_date or datetime.date.max
        learnt = {} if any(tag.date <= last for tag in changes) else cache.groups()
        saved = restored(rearranged(cache.events, tags=events.tags), learnt, cache.converged)
    return saved, Namespace(**vars(arguments) | {"tags": names})


def _split_tags(arguments: Namespace) -> tuple[list[str], list[str]]:
    """Split the values of `--tags` into a list of files and a list of tag names."""
    values = getattr(arguments, "tags", [])
    tables = [x for x in values if Path(x).is_file() or ".csv" in x.lower() or "/" in x]
    return tables, [name for x in values if x not in tables for name in x.split(",")]
