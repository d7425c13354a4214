"""This module diagnoses convergence, on quantities that do not depend on the dishes' labels."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jhpp._data.events import observations
from jhpp._posterior.export import TIMES, import_arviz, label
from jhpp._posterior.posterior import KINDS, Posterior

MAX_RHAT = 1.02
MIN_ESS = 400
MIN_DRAWS = 8
_MAX_GROUPS = 16


class ConvergenceStats(NamedTuple):
    """This holds the worst R-hat and the worst effective sample size among the curves."""

    rhat: float
    ess: float


def rhat_and_ess(draws: Float[np.ndarray, "chain draw"]) -> tuple[float, float]:
    """Return the rank-normalised R-hat and the bulk effective sample size, neither of them NaN.

    Chains that all stay at one value get an R-hat of 1. Chains that stay at different values, or
    are too short to judge, get an infinite one. A single chain's two halves are compared.
    """
    if draws.shape[1] < MIN_DRAWS:
        return np.inf, 0.0
    if np.ptp(draws) <= 1e-12 * np.abs(draws).max():
        return 1.0, float(draws.size)
    if not np.ptp(draws, axis=1).any():
        return np.inf, float(len(draws))
    if len(draws) == 1:
        draws = draws[0, draws.size % 2 :].reshape(2, -1)
    arviz, data = import_arviz(), xr.Dataset({"x": (("chain", "draw"), draws.astype(float))})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        # The rank method's folded half is NaN for a quantity that takes two values equally often.
        rhats = (float(arviz.rhat(data, method=method)["x"]) for method in ("rank", "z_scale"))
        rhat = next((rhat for rhat in rhats if not np.isnan(rhat)), np.inf)
        return rhat, float(np.nan_to_num(arviz.ess(data, method="bulk")["x"]))


def diagnose(posterior: Posterior) -> pd.DataFrame:
    """Return a row for each monitored quantity. `curve` marks the rows that decide the verdict."""
    shares, others = _watched_curves(posterior), _other_parts(posterior)
    rows = {
        name: (
            draws.mean(),
            *np.quantile(draws, [0.05, 0.95]),
            *((np.nan, np.nan) if posterior.is_approximate else rhat_and_ess(draws)),
            name in shares,
        )
        for name, draws in (shares | others).items()
    }
    columns = ["mean", "5%", "95%", "r_hat", "ess", "curve"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def _watched_curves(posterior: Posterior) -> dict[str, np.ndarray]:
    """Return the curves to diagnose: a new day's, the first non-empty day's, and the groups'.

    If there are many groups, only a few are used, as the worst of thousands would fail by chance.
    """
    day, tree, paths = posterior.watched_day, posterior.tree, posterior.tree.paths[1:]
    groups = np.unique(np.linspace(0, len(paths) - 1, min(len(paths), _MAX_GROUPS)).round())
    nodes = [("new day", 0)] if tree.parents else []
    nodes += [(f"day {day}", tree.first_day + day)]
    nodes += [(f"group {label(paths[group])}", 1 + group) for group in groups.astype(int)]
    draws = np.moveaxis(posterior.curves(np.array(TIMES), [node for _, node in nodes]), 3, 0)
    return {
        f"{who}: {kind} by t = {time}": own[KINDS.index(kind), ..., index]
        for kind in reversed(observations(posterior.events).kinds)
        for (who, _), own in zip(nodes, draws, strict=True)
        for index, time in enumerate(TIMES)
    }


def _other_parts(posterior: Posterior) -> dict[str, np.ndarray]:
    others = (
        {} if posterior.is_approximate else {"log likelihood": posterior.log_likelihood.sum(-1)}
    )
    for name, (dims, draws) in posterior.variables(with_curves=True).items():
        if len(dims) == 2:
            others[name] = draws
        elif name in ("gamma_group", "gamma_day") or name.endswith("_concentration"):
            others[f"mean {name}"] = draws.mean(-1)
    return others


def worst(table: pd.DataFrame) -> ConvergenceStats:
    """Return the worst R-hat and effective sample size among the curves in `diagnose`'s table."""
    rows = table[table["curve"]]
    return ConvergenceStats(rows["r_hat"].max(), rows["ess"].min())
