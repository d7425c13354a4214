"""This module saves and reads a chain's state. The names here are part of the file format."""

from typing import Any

import xarray as xr

from jhpp._bursty.kernels.samplers import State
from jhpp._bursty.model.prior import Draws
from jhpp._bursty.posterior.export import PARAMETERS
from jhpp._inference.storage import TUNING
from jhpp._jaxext.dual_averaging import Adaptation

_STATE = {
    "epoch": ("epoch", ()),
    "position": ("position", ("coordinate",)),
    "rough_log_density": ("rough_log_density", ()),
    "slope": ("slope", ("coordinate",)),
    "rounding": ("rounding", ()),
    "checksum": ("checksum", ()),
}
"""This maps each saved name to its field of `State` and its dimensions."""
_DRAW = PARAMETERS | {"log_likelihood": ("log_likelihood", ("padded_day",))}
_TUNING: dict[str, Any] = {name: (field, ()) for name, field in TUNING.items()}


def state_group(state: State) -> xr.Dataset:
    parts = (state, _STATE), (state.draw, _DRAW), (state.tuning, _TUNING)
    return xr.Dataset(
        {x: (dims, getattr(part, y)) for part, names in parts for x, (y, dims) in names.items()}
    )


def read_state(group: xr.Dataset) -> State:
    def fields(names: dict[str, Any]) -> dict[str, Any]:
        return {field: group[name].values for name, (field, _) in names.items()}

    return State(
        **fields(_STATE), draw=Draws(**fields(_DRAW)), tuning=Adaptation(**fields(_TUNING))
    )
