"""This module gives the MAP draw's dishes, weights and assignments as data frames.

All three frames number the dishes in the same way.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from jhpp._poisson.coarsening.batches import batch_bounds
from jhpp._poisson.model.theta import Theta
from jhpp._poisson.posterior.posterior import PoissonPosterior

_IN_USE = 0.5
"""A day uses a dish if the dish is expected to serve at least this many of its events."""


def dishes(posterior: PoissonPosterior, node: int) -> pd.DataFrame:
    """Return a row for each dish, in order of this node's weights."""
    best, events, first_day = posterior.map_draw, posterior.events, posterior.tree.first_day
    theta, weights = best.mixture.theta, best.mixture.weights
    columns = {"weight": weights[node], "alpha": theta.alpha, "beta": theta.beta}
    if theta.has_sizes:
        theta = theta._replace(tau=theta.tau * best.tau_scale(node))
    missing = np.full(len(theta.alpha), np.nan)
    columns["r"], columns["tau"] = (theta.r, theta.tau) if theta.has_sizes else (missing, missing)
    columns["mean_size"], columns["peak"] = theta.mean_size * posterior.lots_a_unit, _peaks(theta)
    if events.session is not None and len(missing):
        day = node - first_day if node >= first_day else None
        columns["peak"] = events.to_clock(columns["peak"], day=day)
    served = weights[first_day:] * posterior.coarsening.counts[:, None]
    columns["days"] = np.maximum((served >= _IN_USE).sum(0), 1)  # Each dish serves some event.
    return pd.DataFrame(columns, _numbers(posterior)).iloc[best.heaviest(node)]


def dish_weights(posterior: PoissonPosterior) -> pd.DataFrame:
    """Return a row for each fitted day, and a column for each dish."""
    weights = posterior.map_draw.mixture.weights[posterior.tree.first_day :]
    days = pd.RangeIndex(len(weights), name="day")
    return pd.DataFrame(weights, days, _numbers(posterior), copy=True)


def assignments(posterior: PoissonPosterior, day: int) -> pd.DataFrame:
    """Return each of the day's trades' dish probabilities. A batch's trades all share theirs."""
    sampled, mixture = posterior.sampled_events, posterior.map_draw.mixture
    times, found = sampled.times[day], np.empty((0, len(mixture.dishes)))
    if len(times):
        terms = mixture.log_terms(posterior.tree.first_day + day, times, sampled.sizes[day])
        bounds = batch_bounds(len(posterior.events.times[day]), int(posterior.coarsening.k[day]))
        found = np.vstack([special.softmax(x, 1) for x in terms]).repeat(np.diff(bounds), 0)
    return pd.DataFrame(found, pd.RangeIndex(len(found), name="trade"), _numbers(posterior))


def _numbers(posterior: PoissonPosterior) -> pd.Index:
    return pd.RangeIndex(len(posterior.map_draw.mixture.dishes), name="dish")


def _peaks(theta: Theta) -> Float[np.ndarray, " dishes"]:
    """Return each density's peak time. A U-shaped density peaks at its steeper end."""
    has_mode = (theta.alpha > 1) & (theta.beta > 1)
    modes = (theta.alpha - 1) / np.where(has_mode, theta.alpha + theta.beta - 2, 1)
    return np.where(has_mode, modes, theta.alpha > theta.beta)
