"""Events as a group of the saved file."""

import json
from typing import Any

import numpy as np
import xarray as xr

from jhpp._data.events import Events

_DETAILS = ("groups", "untraded", "session", "timezone", "calendar", "lot", "kind")
"""The fields that are saved under their own names, which are public."""


def events_group(events: Events) -> xr.Dataset:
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
    if events.auctions.any():
        variables["auction"] = (("day", "side"), events.auctions)
    details = {name: getattr(events, name) for name in _DETAILS}
    details["dates"] = [date and date.isoformat() for date in events.dates]
    details["sessions"] = [None if own == events.session else own for own in events.sessions]
    details["left_out"] = dict(events.left_out)
    if events.read_with:
        details["read_with"] = dict(events.read_with)
    if events.tags:
        details["tags"] = [(date.isoformat(), *rest) for date, *rest in events.tags]
    return xr.Dataset(variables, attrs={"details": json.dumps(details)})


def read_events_group(group: xr.Dataset) -> Events:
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
    auctions = group["auction"].values if "auction" in group else None
    details = json.loads(group.attrs["details"])
    return Events(times=times, sizes=sizes, bars=bars, auctions=auctions, **details)
