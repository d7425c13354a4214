"""This module chooses the prior of a fit when the user gives none."""

from dataclasses import replace

import numpy as np

from jhpp._data.tree import Tree
from jhpp._poisson.coarsening.coarsening import Coarsening
from jhpp._poisson.coarsening.dispersion import Dispersion, Scatter
from jhpp._poisson.model.prior import Prior, typical

SHORT_HISTORY = 10
"""With fewer days than this, the default prior of single trades' sizes is scaled to the data."""

_MIN_EXTRA_LOTS = 0.05

_FOR_BATCHES = Prior(
    alpha=(0.5, 0.02), beta=(0.5, 0.02), r=(20.0, 4.0), tau=(4.0, 20.0), min_sharpness=40.0
)
"""Without the floor `min_sharpness`, one broad dish takes most of the batches. No day can then
differ from the others, and the chains are slow to agree. The prior mean size is 2, which matches
the mean size of batches."""

_ROOT_OF_A_STOCK, _ROOT_OF_A_MARKET = (40.0, 4.0), (100.0, 4.0)
"""These are the (shape, rate) priors of the root's γ. A market's root sees only its groups' tables,
so it needs a larger γ to have as many dishes as a single stock's root."""

_SHAPE = 20.0
_BETWEEN_DISHES = 0.7
"""Under a concentration γ, the cumulative curves' `Scatter.variance` is this divided by γ + 1.

The value was set so that simulated days cover held-out days of CTCa, BBDb, BCE, ECA and IBM in
1990.
"""

_USUAL_DAY, _USUAL_GROUP = (60.0, 3.0), (300.0, 1.0)
"""Each pair is a prior guess at a concentration, and its weight as a number of days or stocks."""

_CONCENTRATIONS = 5.0, 500.0


def default_prior(
    coarsening: Coarsening, dispersion: Dispersion, tree: Tree, has_sizes: bool
) -> Prior:
    """Return the prior for batches, or else `Prior()`, with sizes scaled for a short history."""
    if coarsening.is_batched and not tree.parents:
        return replace(_FOR_BATCHES, gamma_day=_ROOT_OF_A_STOCK)
    if coarsening.is_batched:
        levels, stocks = len(tree.parents) - 1, dispersion.between_stocks
        a_level = stocks._replace(variance=stocks.variance / max(levels, 1))
        return replace(
            _FOR_BATCHES,
            gamma_root=_ROOT_OF_A_MARKET if levels else _ROOT_OF_A_STOCK,
            gamma_group=_concentration(a_level, *_USUAL_GROUP),
            gamma_day=_concentration(dispersion.between_days, *_USUAL_DAY),
        )
    if has_sizes and 0 < np.count_nonzero(coarsening.trades) < SHORT_HISTORY:
        return _for_few_days(coarsening.extra_lots.sum() / coarsening.trades.sum())
    return Prior()


def is_default_for_trades(prior: Prior) -> bool:
    """Return whether `default_prior` might have given this prior to a fit of single trades."""
    return replace(prior, r=(prior.r[0], Prior.r[1])) == Prior()


def _concentration(scatter: Scatter, usual: float, worth: float) -> tuple[float, float]:
    """Return a gamma prior for γ, centred where curves would scatter as the observed ones do.

    Batches of consecutive trades are more evenly spaced than a Poisson process's events. Under a
    vague prior, they would therefore make the days look more alike than they are.
    """
    variances = scatter.variance, _BETWEEN_DISHES / (usual + 1)
    variance = np.average(variances, weights=(scatter.curves, worth))
    mean = np.clip(_BETWEEN_DISHES / variance - 1, *_CONCENTRATIONS)
    return _SHAPE, _two_digits(_SHAPE / mean)


def _for_few_days(extra_lots: float) -> Prior:
    """Return the prior for a short history, whose mean trade has this many lots past the first.

    After only a few days, some of a new day's weight is on dishes that have served few trades or
    none, so their sizes come from the base measure H. Under `Prior()` those sizes average 21 lots,
    and would carry most of a small stock's volume. A smaller r brings H's mean size down to the
    data's, and keeps its long tail.
    """
    (shape, rate), usual = Prior.r, typical(Prior.r) * typical(Prior.tau)  # type: ignore[arg-type]
    too_large_by = max(usual / max(extra_lots, _MIN_EXTRA_LOTS), 1)
    return Prior(r=(shape, _two_digits(typical(rate) * too_large_by)))


def _two_digits(value: float) -> float:
    """Round to two significant digits, so that every processor chooses the same prior."""
    return float(f"{value:.2g}")
