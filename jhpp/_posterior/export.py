"""This module exports the draws as labelled arrays, in ArviZ's groups."""

import warnings
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from jhpp._posterior.posterior import KINDS, SAMPLE, Posterior, Variables

TIMES = (0.05, 0.25, 0.5, 0.75, 0.95)
"""The curves are reported and diagnosed at these times, which are fractions of the session."""
Times = Sequence[float] | Float[np.ndarray, " times"]

_CURVES = {"trades": "trade_curve", "volume": "volume_curve"}


def import_arviz() -> ModuleType:
    """Import ArviZ on demand, as it is slow to import, and hide version 0.23's notice about 1.0."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz
    return arviz


def as_arviz(groups: dict[str, xr.Dataset]) -> Any:
    """Return the groups as a `DataTree` for ArviZ 1.x, or as an `InferenceData` for 0.x."""
    arviz = import_arviz()
    tree = xr.DataTree.from_dict({name: group.copy(deep=True) for name, group in groups.items()})
    if not arviz.__version__.startswith("0."):
        return tree
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not defined in the InferenceData scheme")
        return arviz.InferenceData.from_datatree(tree)


def all_groups(
    posterior: Posterior, statistics: dict[str, np.ndarray], main: xr.Dataset, with_curves: bool
) -> dict[str, xr.Dataset]:
    """Return every group of the export.

    `main` comes from `posterior_group`, and `statistics` holds the sampler's statistics by draw.
    """
    events, by_day, (observed, totals) = (
        posterior.events,
        posterior.log_likelihood,
        posterior.observed,
    )
    if not posterior.is_approximate:
        statistics = statistics | {"log_likelihood_sum": by_day.sum(-1)}
    names = {
        "date": ("day", [str(date or "") for date in events.dates]),
        "group": ("day", [label(group) for group in events.groups]),
    }
    found = {
        "posterior": main,
        "sample_stats": dataset({name: (SAMPLE, x) for name, x in statistics.items()}),
        "log_likelihood": dataset(posterior.log_likelihoods()),
        "observed_data": dataset({observed: ("day", totals)}),
        "constant_data": dataset(names),
    } | posterior.extra_groups()
    if posterior.is_approximate:
        found["posterior"] = main.assign_attrs(approximation="A normal approximation at the mode.")
        del found["sample_stats"], found["log_likelihood"]
    if posterior.day_draws is not None and len(posterior.day_draws):
        found["days"] = _days_group(posterior, main["time"].values, with_curves)
    return found


def _days_group(posterior: Posterior, times: Times, with_curves: bool) -> xr.Dataset:
    """Return the `days` group, for a fit in which only some draws give the days' curves."""
    variables, tree = posterior.day_variables(), posterior.tree
    if with_curves:
        values = posterior.for_days.curves(np.array(times), range(tree.first_day, sum(tree.widths)))
        variables |= _curves(posterior, "day", values)
    return dataset(variables, {"draw": posterior.day_draws, "time": list(times)})


def _curves(
    posterior: Posterior, whose: str | None, values: Float[np.ndarray, "kind chain draw ... time"]
) -> dict[str, Any]:
    prefix, dims = (f"{whose}_", (*SAMPLE, whose, "time")) if whose else ("", (*SAMPLE, "time"))
    return {prefix + _CURVES[x]: (dims, values[KINDS.index(x)]) for x in posterior.exported_kinds}


def _all_curves(posterior: Posterior, times: Times, with_days: bool) -> Variables:
    """Return the root's and the groups' curves, and the days' curves if every draw gives them."""
    first_day, with_days = posterior.tree.first_day, with_days and posterior.day_draws is None
    nodes = sum(posterior.tree.widths) if with_days else first_day
    values = posterior.curves(np.array(times), range(nodes))
    found = _curves(posterior, None, values[..., 0, :])
    if first_day > 1:
        found |= _curves(posterior, "group", values[..., 1:first_day, :])
    if with_days:
        found |= _curves(posterior, "day", values[..., first_day:, :])
    return found


def posterior_group(
    posterior: Posterior, times: Times = TIMES, with_curves: bool = True, with_days: bool = True
) -> xr.Dataset:
    """Return ArviZ's `posterior` group: the curves at these times, and the model's variables."""
    variables = _all_curves(posterior, times, with_days) if with_curves else {}
    variables |= posterior.variables(with_curves)
    coords: dict[str, Any] = {"time": list(times)}
    if posterior.tree.first_day > 1:
        coords["group"] = [label(path) for path in posterior.tree.paths[1:]]
    return dataset(variables, coords)


def label(path: tuple[str, ...]) -> str:
    """Return a group's path as one string that netCDF can hold, such as `tech/AAPL`."""
    return "/".join(path).replace("\0", "\\0")


def dataset(variables: dict[str, Any], coords: dict[str, Any] | None = None) -> xr.Dataset:
    """Build one group of the export. A dimension with no labels is numbered from 0."""
    found = xr.Dataset(variables, coords, {"inference_library": "jhpp"})
    unlabelled = {dim: np.arange(n) for dim, n in found.sizes.items() if dim not in found.coords}
    return found.assign_coords(unlabelled)
