"""The saved fit: one netCDF file with ArviZ's groups, the events, and where each chain stands.

A checkpoint is the same file without the curves, and with the request that it answers.
A change to any name or meaning here needs a new `FORMAT_VERSION`, and a migration in `read`.
"""

import io
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jhpp._data.events import READING, Events
from jhpp._inference.run_state import DayWeights, Draws, ProcessSlice, Result, Settings, Snapshot
from jhpp._poisson.kernels.state import Adaptation, Measure, State, Tables
from jhpp._poisson.model.prior import Prior
from jhpp._posterior.export import STATISTICS
from jhpp._utils.errors import InputError
from jhpp._utils.files import as_path, as_target, write_whole

FORMAT_VERSION = 1

_DETAILS = ("groups", "untraded", *READING)
_STATE_DIMS = {
    "epoch": (),
    "seats": ("event",),
    "n_tables": ("day",),
    "n_dishes": (),
    "dishes": ("slot", "parameter"),
    "counts": ("day", "slot"),
    "log_rates": ("parameter",),
}


def write(
    result: Result, groups: dict[str, xr.Dataset], path: Any, request: dict[str, Any] | None = None
) -> None:
    """Made in memory, as HDF5 does not survive a full disk. For speed, no checkpoint is packed."""
    target = as_target(path)
    groups = groups | {"events": _events_group(result.events)}
    groups |= {f"chain_{i}": _state_group(chain) for i, chain in enumerate(result.snapshots)}
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "jhpp_format_version": FORMAT_VERSION,
        "jhpp_prior": json.dumps(asdict(result.prior)),
        "jhpp_settings": json.dumps(asdict(result.settings)),
        "jhpp_part": json.dumps(result.part and result.part._asdict()),
        "jhpp_request": json.dumps(request),
    }
    encoding = {
        f"/{name}": {key: _encoding(x, request is None) for key, x in group.data_vars.items()}
        for name, group in groups.items()
    }
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    write_whole(target, content.getbuffer())


def read(path: Any) -> tuple[Result, dict[str, Any] | None]:
    """The result, and the request if the file is a checkpoint."""
    source = as_path(path)
    if not source.is_file():
        raise InputError(
            f"{source} is not a file. Give the path of a saved fit, such as out/fit.nc."
        )
    try:
        with xr.open_datatree(source, engine="h5netcdf") as tree:
            _check_version(tree.attrs.get("jhpp_format_version"), source)
            groups = {name: node.to_dataset() for name, node in tree.children.items()}
            return _result(tree.attrs, groups), json.loads(tree.attrs["jhpp_request"])
    except (InputError, PermissionError):
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(
            f"{source} is damaged, or is not a saved fit ({error}). Copy it or save it again."
        ) from error


def _encoding(array: xr.DataArray, packed: bool) -> dict[str, Any]:
    """Arrays of numbers carry a checksum, so that a changed byte is noticed."""
    if not (array.ndim and array.size and array.dtype.kind in "if"):
        return {}
    packing = {"zlib": True, "complevel": 1, "shuffle": True}
    return {"fletcher32": True} | (packing if packed and array.size > 4096 else {})


def _check_version(version: Any, source: Path) -> None:
    if version is None:
        raise InputError(f"{source} is not a saved fit. Give a file that fit.save wrote.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {version}, and this jhpp reads up to {FORMAT_VERSION}. "
            "Upgrade jhpp."
        )


def _result(attrs: dict[Any, Any], groups: dict[str, xr.Dataset]) -> Result:
    settings = Settings(**json.loads(attrs["jhpp_settings"]))
    snapshots = tuple(_snapshot(groups[f"chain_{index}"]) for index in range(settings.chains))
    prior = Prior(**json.loads(attrs["jhpp_prior"]))
    detail, part = None, json.loads(attrs["jhpp_part"])
    if (days := groups.get("days")) is not None:
        epochs = settings.warmup + settings.thin * (1 + days["draw"].values)
        detail = DayWeights(epochs, days["weight"].values)
    part = part and ProcessSlice(**part | {"counts": tuple(part["counts"])})
    events = _events(groups["events"])
    return Result(events, prior, settings, _draws(groups), snapshots, detail, part)


def _draws(groups: dict[str, xr.Dataset]) -> Draws:
    posterior, measures = groups["posterior"], groups["measures"]
    dishes = [np.nan_to_num(measures[name].values) for name in measures["parameter"].values]
    return Draws(
        n_dishes=posterior["n_dishes"].values,
        n_tables=posterior["n_tables"].values,
        totals=posterior["total"].values,
        dishes=np.stack(dishes, 2),
        weights=measures["weight"].values,
        rests=measures["rest"].values,
        concentrations=measures["concentration"].values,
        rates=measures["rate"].values,
        log_likelihood=groups["log_likelihood"]["trades"].values,
        **{field: groups["sample_stats"][name].values for field, name in STATISTICS.items()},
    )


def _events_group(events: Events) -> xr.Dataset:
    variables: dict[str, Any] = {
        "count": ("day", [len(day) for day in events.times]),
        "time": ("event", np.concatenate(events.times)),
    }
    if events.has_sizes:
        variables["size"] = ("event", np.concatenate(events.sizes))  # type: ignore[arg-type]
    if bars := [day for day in events.bars if day]:
        variables["bar_count"] = ("day", [len(day.volume) if day else 0 for day in events.bars])
        variables["bar_end"] = ("bar", np.concatenate([day.edges[1:] for day in bars]))
        variables["bar_volume"] = ("bar", np.concatenate([day.volume for day in bars]))
        variables["bar_price"] = ("bar", np.concatenate([day.price for day in bars]))
    details = {name: getattr(events, name) for name in _DETAILS}
    details["dates"] = [date and date.isoformat() for date in events.dates]
    details["sessions"] = [None if own == events.session else own for own in events.sessions]
    details["left_out"] = dict(events.left_out)
    return xr.Dataset(variables, attrs={"details": json.dumps(details)})


def _events(group: xr.Dataset) -> Events:
    ends = np.cumsum(group["count"].values)[:-1]
    sizes = np.split(group["size"].values, ends) if "size" in group else None
    times = np.split(group["time"].values, ends)
    bars = None
    if "bar_count" in group:
        ends = np.cumsum(group["bar_count"].values)[:-1]
        parts = (np.split(group[f"bar_{x}"].values, ends) for x in ("end", "volume", "price"))
        bars = [
            (np.append(0, x), *rest) if len(x) else None for x, *rest in zip(*parts, strict=True)
        ]
    return Events(times=times, sizes=sizes, bars=bars, **json.loads(group.attrs["details"]))


def _state_group(snapshot: Snapshot) -> xr.Dataset:
    state = snapshot.state
    variables: dict[str, Any] = {
        key: (dims, getattr(state, "assignments" if key == "seats" else key))
        for key, dims in _STATE_DIMS.items()
    }
    for level, weights in enumerate(state.weights):
        nodes = f"node_{level}"
        variables[f"log_weights_{level}"] = ((nodes, "slot"), weights.dishes)
        variables[f"log_rests_{level}"] = (nodes, weights.rest)
        variables[f"log_concentrations_{level}"] = (nodes, state.log_concentrations[level])
    variables |= {f"tuning_{key}": ("move", x) for key, x in state.tuning._asdict().items()}
    if state.tables is not None:
        variables |= {
            f"table_{key}": (("day", "table"), x)
            for key, x in zip(("dish", "seated"), state.tables, strict=True)
        }
    return xr.Dataset(
        variables, attrs={"levels": len(state.weights), "precise": int(snapshot.precise)}
    )


def _snapshot(group: xr.Dataset) -> Snapshot:
    saved: dict[Any, Any] = {name: array.values for name, array in group.data_vars.items()}
    levels = range(group.attrs["levels"])
    state = State(
        **{"assignments" if name == "seats" else name: saved[name] for name in _STATE_DIMS},
        tables=Tables(saved["table_dish"], saved["table_seated"])
        if "table_dish" in saved
        else None,
        weights=tuple(Measure(saved[f"log_weights_{i}"], saved[f"log_rests_{i}"]) for i in levels),
        log_concentrations=tuple(saved[f"log_concentrations_{i}"] for i in levels),
        tuning=Adaptation(*(saved[f"tuning_{name}"] for name in Adaptation._fields)),
    )
    return Snapshot(state, bool(group.attrs["precise"]))
