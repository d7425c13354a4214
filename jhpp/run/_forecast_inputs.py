"""What `jhpp forecast` starts from: a fit's folder, or files that it must learn from first."""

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
"""The names, up to their first dot, of the files that the commands write beside a fit."""


def holds_data(arguments: Namespace) -> bool:
    """Whether the command was given data. A folder with a fit in it, or with no data, is not."""
    folder = arguments.folder
    if arguments.files or not folder.is_dir():
        if saved_files(folder) or folder.suffix == ".nc":
            raise jhpp.InputError("Give the one folder that `jhpp fit` wrote, or files of data.")
        return True
    names = {path.name.split(".")[0] for path in folder.iterdir()}
    return not saved_files(folder) and not names <= set(_WRITTEN)


def forecaster_of_files(arguments: Namespace) -> tuple[jhpp.Forecaster, Namespace]:
    """Return the files' forecaster, and the arguments that are left for the forecast."""
    given, (tables, names) = vars(arguments), _split_tags(arguments)
    if len(tables) > 1:
        raise jhpp.InputError("--tags names several files. Join them into one.")
    reading = {"files": [arguments.folder, *arguments.files], "tags": next(iter(tables), None)}
    events = read_any(Namespace(**given | reading))
    print(f"Learning from {outline(events)}.", end="\n\n", flush=True)
    left = {name: value for name, value in given.items() if name not in ("session", "symbols")}
    return jhpp.Forecaster(events), Namespace(**left | {"tags": names})


def with_tags(saved: Saved, arguments: Namespace) -> tuple[Saved, Namespace]:
    """Return it with the tags in any files too, and the arguments without those files."""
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
    """The values of `--tags` that are files, and the names in the others."""
    values = getattr(arguments, "tags", [])
    tables = [x for x in values if Path(x).is_file() or ".csv" in x.lower() or "/" in x]
    return tables, [name for x in values if x not in tables for name in x.split(",")]
