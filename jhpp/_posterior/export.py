"""The draws as labelled arrays, in ArviZ's groups."""

import warnings
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from jhpp._inference.run_state import Result
from jhpp._poisson.model.prior import PARAMETERS, base_measure
from jhpp._poisson.posterior.curves import curves, mean_sizes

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


def all_groups(
    result: Result, posterior: xr.Dataset, days: xr.Dataset | None
) -> dict[str, xr.Dataset]:
    draws, events = result.draws, result.events
    statistics = {name: (_SAMPLE, getattr(draws, field)) for field, name in STATISTICS.items()}
    statistics["log_likelihood_sum"] = (_SAMPLE, draws.log_likelihood.sum(-1))
    names = {
        "date": ("day", [str(date or "") for date in events.dates]),
        "group": ("day", [label(group) for group in events.groups]),
    }
    found = {
        "posterior": posterior,
        "sample_stats": _dataset(statistics),
        "log_likelihood": _dataset({"trades": ((*_SAMPLE, "day"), draws.log_likelihood)}),
        "observed_data": _dataset({"trades": ("day", result.counts)}),
        "constant_data": _dataset(names),
        "measures": _measures(result),
    }
    return found if days is None else found | {"days": days}


def days_group(result: Result, with_curves: bool = True) -> xr.Dataset | None:
    """The days' curves and every node's weights, in a fit where only some draws hold them."""
    if result.detail is None:
        return None
    variables: dict[str, Any] = {"weight": ((*_SAMPLE, "node", "dish"), result.detail.weights)}
    if with_curves:
        nodes = range(result.tree.first_day, sum(result.tree.widths))
        variables |= _curves(result, "day", curves(result.in_detail, np.array(TIMES), list(nodes)))
    return _dataset(variables, {"draw": result.detailed_draws, "time": list(TIMES)})


def _curves(
    result: Result, whose: str | None, values: Float[np.ndarray, "kind chain draw ... time"]
) -> dict[str, Any]:
    prefix, dims = (f"{whose}_", (*_SAMPLE, whose, "time")) if whose else ("", (*_SAMPLE, "time"))
    found = {f"{prefix}trade_curve": (dims, values[1])}
    return (
        found | {f"{prefix}volume_curve": (dims, values[0])} if result.events.has_sizes else found
    )


def _all_curves(result: Result) -> dict[str, Any]:
    """The root's and the groups', and the days' if every draw has them."""
    first_day = result.tree.first_day
    nodes = first_day if result.detail else sum(result.tree.widths)
    values = curves(result, np.array(TIMES), list(range(nodes)))
    found = _curves(result, None, values[..., 0, :])
    if first_day > 1:
        found |= _curves(result, "group", values[..., 1:first_day, :])
    if result.detail is None:
        found |= _curves(result, "day", values[..., first_day:, :])
    if result.events.has_sizes:
        found["mean_size"] = (_SAMPLE, mean_sizes(result, 0))
    return found


def posterior_group(result: Result, with_curves: bool = True) -> xr.Dataset:
    """The quantities that do not depend on the dishes' labels. What is fixed is left out."""
    draws, prior, tree = result.draws, result.prior, result.tree
    by_day, first_day = (*_SAMPLE, "day"), tree.first_day
    variables = _all_curves(result) if with_curves else {}
    variables["n_dishes"] = (_SAMPLE, draws.n_dishes)
    variables["n_tables"] = (by_day, draws.n_tables)
    variables["total"] = (by_day, draws.totals)
    coords: dict[str, Any] = {"time": list(TIMES)}
    if first_day > 1:
        coords["group"] = [label(path) for path in tree.paths[1:]]
    if first_day and isinstance(prior.gamma_root, tuple):
        variables["gamma_root"] = (_SAMPLE, draws.concentrations[..., 0])
    if first_day > 1 and isinstance(prior.gamma_group, tuple):
        variables["gamma_group"] = ((*_SAMPLE, "group"), draws.concentrations[..., 1:first_day])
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
    nodes = "node" if result.detail is None else "upper_node"
    variables["weight"] = ((*_SAMPLE, nodes, "dish"), draws.weights)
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
