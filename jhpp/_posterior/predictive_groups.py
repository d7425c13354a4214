"""This module builds ArviZ's predictive groups, and the observed data to match, for any model.

A predicted day is a new day of the fitted day's stock, and is not drawn from the fitted day's own
curve. The shares of all days and times lie on one dimension, `point`, as several of ArviZ's plots
need.
"""

import math
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from jhpp._data.events import is_traded, observations
from jhpp._data.tree import days_by_group
from jhpp._posterior.export import dataset, posterior_group
from jhpp._posterior.posterior import SAMPLE, Posterior, Variables
from jhpp._utils.errors import InputError

_SHARES = {"trades": "trade_share", "volume": "volume_share"}
_MAX_DAY_DRAWS, _MIN_DRAWS = 2**20, 100
"""A predictive group is thinned so that its draws times its days are at most `_MAX_DAY_DRAWS`, but
it keeps about `_MIN_DRAWS` draws or more."""

_PRIOR_DRAWS = 500
_NOT_IN_THE_PRIOR = ("n_dishes", "n_tables", "total")
_KEY = 3

Times = Float[np.ndarray, " times"]


def observed_group(posterior: Posterior, times: Times) -> xr.Dataset:
    """Return each day's total, and the share that each day with trades had done by each time."""
    observed, (edges, at) = observations(posterior.events), _edges(times)
    days, (name, totals) = _traded_days(posterior), posterior.observed
    found: Variables = {name: ("day", totals)}
    for of in observed.kinds:
        cells = np.array([observed.amounts(day, of, edges) for day in days])
        found[_SHARES[of]] = "point", _done(cells)[..., at].ravel()
    return dataset(found, _points(days, times))


def predictive_group(posterior: Posterior, times: Times) -> xr.Dataset:
    """Return a new day in place of each fitted one, for all draws or for evenly spaced ones.

    A new day's shares are simulated with as many trades as the fitted day had. Its total is copied
    from a random past day of its stock, as in a simulated day.
    """
    events, (chains, draws), (edges, at) = posterior.events, posterior.shape, _edges(times)
    days, (name, totals) = _traded_days(posterior), posterior.observed
    stride = math.ceil(chains * draws / max(_MAX_DAY_DRAWS // len(events), _MIN_DRAWS))
    kept, rng = np.arange(0, draws, stride), np.random.default_rng([posterior.seed, _KEY])
    past = np.empty((chains, len(kept), len(events)), int)
    for own in days_by_group(events.groups).values():
        past[..., own] = rng.choice(own, (chains, len(kept), len(own)))
    found: Variables = {name: ((*SAMPLE, "day"), totals[past])}
    drawn = posterior.predict(rng, events.select(days), edges, chains * len(kept))
    for of, cells in drawn.items():
        done = _done(cells)[..., at].reshape(chains, len(kept), -1)
        found[_SHARES[of]] = (*SAMPLE, "point"), done
    return dataset(found, {"draw": kept} | _points(days, times))


def prior_groups(posterior: Posterior, times: Times) -> dict[str, xr.Dataset]:
    """Return draws of the curves and the parameters from the prior, and the days that they give."""
    prior = posterior.from_prior(np.random.default_rng([posterior.seed, _KEY, 1]), _PRIOR_DRAWS)
    drawn = posterior_group(prior, times, with_days=False)
    drawn = drawn.drop_vars(_NOT_IN_THE_PRIOR, errors="ignore")
    return {"prior": drawn, "prior_predictive": predictive_group(prior, times)}


def _traded_days(posterior: Posterior) -> list[int]:
    if not posterior.tree.parents:
        raise InputError(
            "A fit with hierarchical=False has no new days to predict. Fit the hierarchical "
            "model, or leave out posterior_predictive and prior."
        )
    if not (days := np.flatnonzero(is_traded(posterior.events)).tolist()):
        raise InputError("The fitted days are all empty, so there is nothing to predict.")
    return days


def _points(days: list[int], times: Times) -> dict[str, Any]:
    """Return the coordinates that give each point's day and time."""
    return {
        "point_day": ("point", np.repeat(days, len(times))),
        "time": ("point", np.tile(times, len(days))),
    }


def _edges(times: Times) -> tuple[Float[np.ndarray, " edges"], np.ndarray]:
    """Return the edges of cells that end at these times, and each time's index among them."""
    edges = np.unique([0.0, *times, 1.0])
    return edges, np.searchsorted(edges, times)


def _done(cells: Float[np.ndarray, "*days cells"]) -> Float[np.ndarray, "*days edges"]:
    done = np.insert(cells.cumsum(-1), 0, 0, -1)
    return done / done[..., -1:]
