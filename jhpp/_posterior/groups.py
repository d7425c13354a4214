"""The draws as labelled arrays, in ArviZ's groups."""

import warnings
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from jhpp._model.prior import PARAMETERS, base_measure
from jhpp._posterior.curves import curves, mean_sizes
from jhpp._posterior.result import Result

TIMES = (0.05, 0.25, 0.5, 0.75, 0.95)
"""Where the curves are reported and diagnosed."""

STATISTICS = {
    "slots": "n_slots",
    "moved": "share_moved",
    "acceptance": "acceptance_rate",
    "step_size": "step_size",
    "glide": "glide_acceptance",
}
"""The fields of `Draws` that are sample statistics, and their names there."""

_SAMPLE = ("chain", "draw")


def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.x announces 1.0 at import
        import arviz
    return arviz


def as_arviz(groups: dict[str, xr.Dataset]) -> Any:
    """A `DataTree` for ArviZ 1.x, and an `InferenceData` for 0.x."""
    arviz = import_arviz()
    tree = xr.DataTree.from_dict({name: group.copy(deep=True) for name, group in groups.items()})
    if not arviz.__version__.startswith("0."):
        return tree
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not defined in the InferenceData scheme")
        return arviz.InferenceData.from_datatree(tree)


def all_groups(result: Result, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    draws, events = result.draws, result.events
    statistics = {name: (_SAMPLE, getattr(draws, field)) for field, name in STATISTICS.items()}
    statistics["log_likelihood_sum"] = (_SAMPLE, draws.log_likelihood.sum(-1))
    days = {
        "date": ("day", [str(date or "") for date in events.dates]),
        "group": ("day", [label(group) for group in events.groups]),
    }
    return {
        "posterior": posterior,
        "sample_stats": _dataset(statistics),
        "log_likelihood": _dataset({"trades": ((*_SAMPLE, "day"), draws.log_likelihood)}),
        "observed_data": _dataset({"trades": ("day", [len(day) for day in events.times])}),
        "constant_data": _dataset(days),
        "measures": _measures(result),
    }


def posterior_group(result: Result) -> xr.Dataset:
    """The quantities that do not depend on the dishes' labels. What is fixed is left out."""
    draws, prior, tree = result.draws, result.prior, result.tree
    by_day, first_day = (*_SAMPLE, "day"), tree.first_day
    volume, trades = curves(result, np.array(TIMES), [0, *range(first_day, sum(tree.widths))])
    variables: dict[str, Any] = {
        "trade_curve": ((*_SAMPLE, "time"), trades[:, :, 0]),
        "day_trade_curve": ((*by_day, "time"), trades[:, :, 1:]),
        "n_dishes": (_SAMPLE, draws.n_dishes),
        "n_tables": (by_day, draws.n_tables),
        "total": (by_day, draws.totals),
    }
    coords: dict[str, Any] = {"time": list(TIMES)}
    if result.events.has_sizes:
        variables["volume_curve"] = ((*_SAMPLE, "time"), volume[:, :, 0])
        variables["day_volume_curve"] = ((*by_day, "time"), volume[:, :, 1:])
        variables["mean_size"] = (_SAMPLE, mean_sizes(result, 0))
    if first_day and isinstance(prior.gamma_root, tuple):
        variables["gamma_root"] = (_SAMPLE, draws.concentrations[..., 0])
    if first_day > 1 and isinstance(prior.gamma_group, tuple):
        variables["gamma_group"] = ((*_SAMPLE, "group"), draws.concentrations[..., 1:first_day])
        coords["group"] = [label(path) for path in tree.paths[1:]]
    if isinstance(prior.gamma_day, tuple):
        variables["gamma_day"] = (by_day, draws.concentrations[..., first_day:])
    for index, (_, rate) in enumerate(base_measure(prior, result.events.has_sizes)):
        if isinstance(rate, tuple):
            variables[f"{PARAMETERS[index]}_rate"] = (_SAMPLE, draws.rates[..., index])
    return _dataset(variables, coords)


def label(path: tuple[str, ...]) -> str:
    return "/".join(path).replace("\0", "\\0")


def _measures(result: Result) -> xr.Dataset:
    """Every node's measure, in full. A dish's slot changes from draw to draw."""
    draws = result.draws
    live = np.arange(draws.dishes.shape[-1]) < draws.n_dishes[..., None]
    names = list(PARAMETERS[: draws.dishes.shape[2]])
    variables: dict[str, Any] = {
        name: ((*_SAMPLE, "dish"), np.where(live, draws.dishes[:, :, index], np.nan))
        for index, name in enumerate(names)
    }
    variables["weight"] = ((*_SAMPLE, "node", "dish"), draws.weights)
    variables["rest"] = ((*_SAMPLE, "node"), draws.rests)
    variables["concentration"] = ((*_SAMPLE, "node"), draws.concentrations)
    variables["rate"] = ((*_SAMPLE, "parameter"), draws.rates)
    return _dataset(variables, {"parameter": names})


def _dataset(variables: dict[str, Any], coords: dict[str, Any] | None = None) -> xr.Dataset:
    dataset = xr.Dataset(variables, coords, {"inference_library": "jhpp"})
    unlabelled = {
        dim: np.arange(n) for dim, n in dataset.sizes.items() if dim not in dataset.coords
    }
    return dataset.assign_coords(unlabelled)
