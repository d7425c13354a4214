"""This module writes what a forecaster has learned as a group of the saved file, and reads it.

Everything in the group can be learned again from the events. A group from another `_METHOD` is
therefore ignored, and the names here need not be kept from one release to the next.
"""

import datetime
import json
from typing import Any

import numpy as np
import xarray as xr

from jhpp._forecast.filter.gaps import Gaps
from jhpp._forecast.filter.residuals import Floors
from jhpp._forecast.filter.state_space import FilterState, Parameters
from jhpp._forecast.learning.learnt import Learnt
from jhpp._forecast.past.breaks import Break
from jhpp._forecast.past.history import Columns
from jhpp._forecast.past.notes import Note
from jhpp._forecast.profile.auctions import AuctionModel
from jhpp._forecast.profile.base import Base
from jhpp._forecast.profile.profile import Profile
from jhpp._forecast.profile.shapes import Shape
from jhpp._forecast.stats.pooling import Estimate

_METHOD = 2
"""Raise this when a field's meaning changes. A change of names is noticed without it."""

_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kinds in (
        (Learnt, Columns, Profile, Base, Shape, Estimate, AuctionModel),
        (Floors, Gaps, Parameters, FilterState, Break, Note),
    )
    for kind in kinds
}

WithNotes = tuple[Learnt, tuple[Note, ...]]


def as_group(learnt: WithNotes) -> xr.Dataset:
    """Return a dataset with the arrays as variables, and all else as JSON in an attribute."""
    arrays: dict[str, Any] = {}

    def encoded(value: Any, name: str) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name] = [f"{name}.{axis}" for axis in range(value.ndim)], value
            return {"array": name}
        if fields := getattr(value, "_fields", None):
            parts = [encoded(x, f"{name}_{field}") for field, x in zip(fields, value, strict=True)]
            return {"record": type(value).__name__, "parts": parts}
        if isinstance(value, tuple):
            return [encoded(part, f"{name}_{at}") for at, part in enumerate(value)]
        if isinstance(value, datetime.date):
            return {"date": value.isoformat()}
        return value.item() if isinstance(value, np.generic) else value

    contents = json.dumps(encoded(learnt, "part"))
    return xr.Dataset(arrays, attrs={"method": _signature(), "contents": contents})


def from_group(group: xr.Dataset) -> WithNotes | None:
    """Decode what `as_group` wrote, or return None if another version of the method wrote it."""

    def decoded(value: Any) -> Any:
        match value:
            case {"array": name}:
                return group[name].values
            case {"record": kind, "parts": parts}:
                return _RECORDS[kind]._make(map(decoded, parts))
            case {"date": text}:
                return datetime.date.fromisoformat(text)
            case list():
                return tuple(map(decoded, value))
        return value

    is_current = group.attrs.get("method") == _signature()
    return decoded(json.loads(group.attrs["contents"])) if is_current else None


def _signature() -> str:
    return json.dumps([_METHOD, {name: kind._fields for name, kind in _RECORDS.items()}])
