"""This module writes the bursty model's ArviZ groups. Their names are part of the file format."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from jhpp._bursty.model.cells import Cells
from jhpp._bursty.model.layouts import DayCells
from jhpp._bursty.model.prior import Draws, Scatter
from jhpp._bursty.setup.mode import Mode
from jhpp._bursty.setup.whitening import Expansion
from jhpp._data.events import Events, session_of
from jhpp._posterior.export import dataset
from jhpp._posterior.posterior import SAMPLE, Variables

PARAMETERS = {
    "log_curves": ("log_curves", ("channel", "node", "cell")),
    "scales": ("scales", ("channel", "level", "scale")),
    "scatter": ("scatter", ("channel", "stock", "term")),
}
"""This maps each saved name to its field of `Draws` and its dimensions."""
_EXPANSION = {
    "log_curves": ("log_curves", ("channel", "stock", "cell")),
    "scales": ("scales", ("channel", "level", "scale")),
    "scatter": ("scatter", ("channel", "stock", "term")),
    "slope": ("slope", ("channel", "stock", "split")),
    "information": ("information", ("channel", "stock", "split")),
    "scatter_information": ("scatter_information", ("channel", "stock", "term", "other_term")),
}


def variables(draws: Draws, cells: Cells) -> Variables:
    """Return summaries of how far days scatter, averaged over the stocks."""
    found, scatter = Variables(), Scatter.of(draws.scatter)
    for channel, name in enumerate(_channel_names(cells)):
        logs = scatter.by_depth[:, :, channel].mean(2, dtype=float)
        found[f"{name}_concentration"] = (*SAMPLE, "depth"), np.exp(logs)
        wide = 1 / (1 + np.exp(-scatter.wide_logit[:, :, channel].astype(float)))
        found[f"{name}_wide_share"] = SAMPLE, wide.mean(2)
    return found


def groups(draws: Draws, cells: Cells, mode: Mode) -> dict[str, xr.Dataset]:
    """Return the groups that hold every parameter's draws, the days' sums, and the mode."""
    channels = {"channel": _channel_names(cells)}
    drawn: Variables = {
        x: ((*SAMPLE, *dims), getattr(draws, y)) for x, (y, dims) in PARAMETERS.items()
    }
    sums: Variables = {
        "amount": (("channel", "day", "own_cell"), cells.amounts),
        "day_layout": ("day", cells.layout_of_day),
        "length": ("layout", [layout.length for layout in cells.layouts]),
        "edge_count": ("layout", [len(layout.edges) for layout in cells.layouts]),
        "edges": ("edge", np.concatenate([layout.edges for layout in cells.layouts])),
        "width": ((), cells.width),
    }
    found: Variables = {
        name: (dims, getattr(mode.expansion, field)) for name, (field, dims) in _EXPANSION.items()
    }
    found |= {"position": ("coordinate", mode.position), "largest_slope": ((), mode.largest_slope)}
    parts = {"parameters": drawn, "cells": sums, "mode": found}
    return {name: dataset(part, channels) for name, part in parts.items()}


def read_groups(saved: Mapping[str, xr.Dataset], events: Events) -> tuple[Draws, Cells, Mode]:
    """Rebuild the draws, the cells and the mode from what `groups` saved."""
    drawn, sums, mode = saved["parameters"], saved["cells"], saved["mode"]
    by_day = np.zeros((*drawn["scales"].shape[:2], 0))
    if "log_likelihood" in saved:
        (by_day,) = (array.values for array in saved["log_likelihood"].data_vars.values())
    fields = {field: drawn[name].values for name, (field, _) in PARAMETERS.items()}
    edges = np.split(sums["edges"].values, sums["edge_count"].values.cumsum()[:-1])
    a_day = {layout: day for day, layout in enumerate(sums["day_layout"].values.tolist())}
    usual = session_of(events)
    sessions = [usual, *(session_of(events, a_day[at]) for at in range(1, len(edges)))]
    cells = Cells(
        int(sums["width"]),
        tuple(DayCells.of(*own, usual, edges[0]) for own in zip(edges, sessions, strict=True)),
        sums["day_layout"].values,
        sums["amount"].values,
        is_binned=str(sums["channel"].values[0]) == "volume",
    )
    expansion = Expansion(**{field: mode[name].values for name, (field, _) in _EXPANSION.items()})
    found = Mode(expansion, mode["position"].values, float(mode["largest_slope"]))
    return Draws(**fields, log_likelihood=by_day), cells, found


def _channel_names(cells: Cells) -> list[str]:
    return ["volume"] if cells.is_binned else ["trade", "size"][: len(cells.amounts)]
