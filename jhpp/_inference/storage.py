"""A saved fit is one netCDF file with ArviZ's groups, the events and each chain's last state.

A checkpoint is the same file without the curves, and with the request: the arguments of the call
that wrote it. A forecaster's file has only the events and the parameters learned from them. A
change to any name or meaning here needs a new `FORMAT_VERSION`, and a migration.
"""

import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jhpp._data.events import Events
from jhpp._data.local_data import ProcessSlice
from jhpp._data.whole_lots import exact, in_whole_lots
from jhpp._inference.model import Models, SavedFit
from jhpp._inference.result import Result
from jhpp._inference.run_state import Run, Settings
from jhpp._inference.saved_events import events_group, read_events_group
from jhpp._utils.errors import InputError
from jhpp._utils.file_formats import check_netcdf_name
from jhpp._utils.files import as_path, as_target, write_whole
from jhpp._utils.process_group import ProcessGroup

FORMAT_VERSION = 4
"""Version 2 adds the bursty model and `diverging`, and version 3 coarsening in the paper's model.

Version 4 adds fractions of a lot, the days' prices, and the file of a forecaster with no fit.
`_IMPLIED_BY_OLDER_VERSIONS` gives the values of the settings that an older file lacks.
"""

TUNING = {
    "tuning_log_step_size": "log_step_size",
    "tuning_log_step_size_avg": "log_step_size_avg",
    "tuning_step": "step",
    "tuning_avg_error": "avg_error",
    "tuning_mu": "mu",
}
"""This maps each saved name to a field of a chain's step-size `Adaptation`."""
_SETTINGS = {
    "chains": "chains",
    "warmup": "warmup",
    "thin": "thin",
    "seed": "seed",
    "sampler": "sampler",
    "component_step": "component_step",
    "hierarchical": "hierarchical",
    "cap": "cap",
    "updates": "updates",
    "model": "model",
    "method": "method",
    "precision": "precision",
    "shapes": "shapes",
    "coarsen": "coarsen",
    "chain_method": "chain_method",
    "lot_divisor": "lot_divisor",
}
"""This maps each saved name to a field of `Settings`."""
_LEARNT = "forecaster_"
_FORECASTER = {"jhpp_holds": "forecaster"}
_PART = ("process", "processes", "first_day", "end_day", "counts")
"""These are the saved names of the fields of `ProcessSlice`, in order."""
_IMPLIED_BY_OLDER_VERSIONS = {
    "model": "poisson",
    "method": "mcmc",
    "precision": "float64",
    "shapes": None,
    "coarsen": None,
    "chain_method": None,
    "lot_divisor": 1,
}
_IMPLIED_IN_OLDER_PRIORS = {"min_sharpness": 0.0}


def write(
    result: Result,
    path: Any,
    request: dict[str, Any] | None = None,
    learnt: Mapping[str, xr.Dataset] | None = None,
) -> None:
    """Save a fit, or with a `request` a checkpoint, which is left uncompressed for speed."""
    target, posterior, is_fit = check_netcdf_name(as_target(path)), result.posterior, not request
    groups = result.groups(with_curves=is_fit) | {"events": events_group(exact(posterior.events))}
    groups |= {f"chain_{i}": result.model.state_group(x) for i, x in enumerate(result.run.states)}
    attributes = {
        "jhpp_prior": json.dumps(saved_prior(posterior.prior)),
        "jhpp_settings": json.dumps(saved_settings(result.run.settings)),
        "jhpp_part": json.dumps(posterior.part and dict(zip(_PART, posterior.part, strict=True))),
        "jhpp_request": json.dumps(request),
    }
    write_whole(target, _as_netcdf(groups, learnt or {}, attributes, is_fit))


def write_forecaster(events: Events, path: Any, learnt: Mapping[str, xr.Dataset]) -> None:
    target = check_netcdf_name(as_target(path))
    write_whole(target, _as_netcdf({"events": events_group(events)}, learnt, _FORECASTER, True))


def read_forecaster(path: Any) -> tuple[Events, dict[str, xr.Dataset]] | None:
    """Return a forecaster's events and learned parameters, or None if the file holds a fit."""
    with _opened(path) as tree:
        if not _FORECASTER.items() <= tree.attrs.items():
            return None
        return read_events_group(tree["events"].to_dataset()), _learnt_in(tree)


def gathered(events: Events | None, world: ProcessGroup) -> list[Events]:
    """Return the events of each process that has any."""
    if world.size == 1:
        return [] if events is None else [events]
    sent = b"" if events is None else _as_netcdf({"events": events_group(events)}, {}, {}, True)
    files = (io.BytesIO(x.data) for x in world.gather(np.frombuffer(sent, np.uint8)) if len(x))
    return [read_events_group(xr.load_dataset(x, engine="h5netcdf", group="events")) for x in files]


def _as_netcdf(
    groups: dict[str, xr.Dataset],
    learnt: Mapping[str, xr.Dataset],
    attributes: dict[str, str],
    packed: bool,
) -> memoryview:
    """Return a netCDF file's bytes, built in memory as HDF5 cannot recover from a full disk."""
    groups = groups | {_LEARNT + name: group for name, group in learnt.items()}
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {"jhpp_format_version": FORMAT_VERSION, **attributes}
    encoding = {
        f"/{name}": {key: _encoding(x, packed) for key, x in group.data_vars.items()}
        for name, group in groups.items()
    }
    tree.to_netcdf(content := io.BytesIO(), engine="h5netcdf", encoding=encoding)
    return content.getbuffer()


def _learnt_in(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    own = ((name, node) for name, node in tree.children.items() if name.startswith(_LEARNT))
    return {name.removeprefix(_LEARNT): node.to_dataset().load() for name, node in own}


def saved_settings(settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, field) for name, field in _SETTINGS.items()}


def saved_prior(prior: Any) -> dict[str, Any] | None:
    """Return the prior as a dictionary. Its field names are public, so they are saved as is."""
    return prior and asdict(prior)


def read(path: Any, models: Models) -> Result:
    """Open a fit or a checkpoint of any released version."""
    with _opened(path) as tree:
        settings = _IMPLIED_BY_OLDER_VERSIONS | json.loads(tree.attrs["jhpp_settings"])
        groups = {name: node.to_dataset() for name, node in tree.children.items()}
        if part := json.loads(tree.attrs["jhpp_part"]):
            part = ProcessSlice._make(tuple(part[x]) if x == "counts" else part[x] for x in _PART)
        saved = SavedFit(
            groups,
            in_whole_lots(read_events_group(groups["events"]), settings["lot_divisor"]),
            part,
            Settings(**{field: settings[name] for name, field in _SETTINGS.items()}),
            json.loads(tree.attrs["jhpp_prior"]),
        )
        model = models[saved.settings.model]
        posterior, states = model.read(saved)
        recorded = groups.get("sample_stats", xr.Dataset())
        statistics = {str(name): x.values for name, x in recorded.data_vars.items()}
        statistics.pop("log_likelihood_sum", None)
        run = Run(saved.settings, posterior, statistics, states)
        return Result(model, run, learnt=_learnt_in(tree))


def read_request(path: Any) -> dict[str, Any] | None:
    """Return the request that a checkpoint was written for, or None if the file is a saved fit."""
    with _opened(path) as tree:
        request = json.loads(tree.attrs.get("jhpp_request", "null"))
    if request and request["prior"]:
        request["prior"] = _IMPLIED_IN_OLDER_PRIORS | request["prior"]
    return request and _IMPLIED_BY_OLDER_VERSIONS | request


@contextmanager
def _opened(path: Any) -> Iterator[xr.DataTree]:
    """Open a saved file as a tree of groups, and report a failure to parse it as damage.

    Python opens the file, since HDF5 would lock it, and locking fails on some network disks. No
    lock is needed, as a file is only ever replaced whole.
    """
    source = as_path(path)
    if not source.is_file():
        raise InputError(
            f"{source} is not a file. Give the path of a saved fit, such as out/fit.nc."
        )
    try:
        with source.open("rb") as file, xr.open_datatree(file, engine="h5netcdf") as tree:
            _check_version(tree.attrs.get("jhpp_format_version"), source)
            yield tree
    except (InputError, PermissionError):
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(
            f"{source} is damaged, or is not a saved fit ({error}). Copy it or save it again."
        ) from error


def _encoding(array: xr.DataArray, packed: bool) -> dict[str, Any]:
    """Return an array's netCDF encoding. Numeric arrays get a checksum, to reveal corruption."""
    if not (array.ndim and array.size and array.dtype.kind in "if"):
        return {}
    packing = {"zlib": True, "complevel": 1, "shuffle": True}
    is_noise = array.name == "time" or array.dims[:3] == ("chain", "draw", "channel")
    return {"fletcher32": True} | (packing if packed and array.size > 4096 and not is_noise else {})


def _check_version(version: Any, source: Path) -> None:
    if version is None:
        raise InputError(f"{source} is not a saved fit. Give a file that fit.save wrote.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {version}, and this jhpp reads up to {FORMAT_VERSION}. "
            "Upgrade jhpp."
        )
