"""This module saves and reads the chains' states, and reads the posterior, of the paper's model.

The saved names are part of the file format, so they must not change when a field is renamed.
"""

from typing import Any

import numpy as np
import xarray as xr

from jhpp._data.tree import Tree
from jhpp._inference.model import SavedFit
from jhpp._inference.storage import TUNING
from jhpp._jaxext.dual_averaging import Adaptation
from jhpp._poisson.kernels.state import Measure, Precision, State, Tables
from jhpp._poisson.model.prior import Prior
from jhpp._poisson.posterior import export
from jhpp._poisson.posterior.posterior import PoissonPosterior
from jhpp._posterior.posterior import Variables

_STATE = {
    "epoch": ("epoch", ()),
    "seats": ("assignments", ("event",)),
    "n_tables": ("n_tables", ("day",)),
    "n_dishes": ("n_dishes", ()),
    "dishes": ("dishes", ("slot", "parameter")),
    "counts": ("counts", ("day", "slot")),
    "log_rates": ("log_rates", ("parameter",)),
}
"""This maps each saved name to its field of `State` and its dimensions."""
_TABLES = {"table_dish": "dish", "table_seated": "n_trades"}


def state_group(state: State) -> xr.Dataset:
    """Return one chain's state as a group of the saved file."""
    variables = {name: (dims, getattr(state, field)) for name, (field, dims) in _STATE.items()}
    found: Variables = dict(variables)
    for level, weights in enumerate(state.weights):
        nodes = f"node_{level}"
        found[f"log_weights_{level}"] = (nodes, "slot"), weights.dishes
        found[f"log_rests_{level}"] = nodes, weights.rest
        found[f"log_concentrations_{level}"] = nodes, state.log_concentrations[level]
    found |= {name: ("move", getattr(state.tuning, field)) for name, field in TUNING.items()}
    if state.tables is not None:
        found |= {x: (("day", "table"), getattr(state.tables, y)) for x, y in _TABLES.items()}
    return xr.Dataset(found, attrs={"levels": len(state.weights), "precise": int(state.is_precise)})


def read_state(group: xr.Dataset) -> State:
    """Read one chain's state from the group that `state_group` wrote."""
    saved: dict[Any, Any] = {name: array.values for name, array in group.data_vars.items()}
    levels, tables = range(group.attrs["levels"]), None
    if _TABLES.keys() <= saved.keys():
        tables = Tables(**{field: saved[name] for name, field in _TABLES.items()})
    return State(
        **{field: saved[name] for name, (field, _) in _STATE.items()},
        tables=tables,
        weights=tuple(Measure(saved[f"log_weights_{i}"], saved[f"log_rests_{i}"]) for i in levels),
        log_concentrations=tuple(saved[f"log_concentrations_{i}"] for i in levels),
        tuning=Adaptation(**{field: saved[name] for name, field in TUNING.items()}),
        precision=Precision.DOUBLE if group.attrs["precise"] else Precision.SINGLE,
    )


def read_posterior(saved: SavedFit) -> PoissonPosterior:
    """Read the posterior from the groups that the ArviZ export wrote."""
    events, settings, part = saved.events, saved.settings, saved.part
    trades = np.array(part.counts if part else [len(day) for day in events.times])
    tree, prior = Tree.of(events.groups, settings.hierarchical), Prior(**saved.prior or {})
    drawn = export.read_groups(saved.groups, trades)
    return PoissonPosterior(events, tree, part, settings.seed, prior, *drawn)
