"""The prior of a fit that was given none."""

from dataclasses import replace

import numpy as np

from jhpp._data.tree import Tree
from jhpp._poisson.coarsening.coarsening import Coarsening
from jhpp._poisson.coarsening.dispersion import Dispersion, Scatter
from jhpp._poisson.model.prior import Prior, typical

SHORT_HISTORY = 10
"""With fewer days than this, the default prior of single trades' sizes follows the data."""

_MIN_EXTRA_LOTS = 0.05

_FOR_BATCHES = Prior(
    alpha=(0.5, 0.02), beta=(0.5, 0.02), r=(20.0, 4.0), tau=(4.0, 20.0), min_sharpness=40.0
)
"""Without the floor, one broad dish takes most of the batches. Then no day can differ from the
others, and the chains are slow to agree. The sizes' prior has a mean of 2, as batches' sizes do."""

_ROOT_OF_A_STOCK, _ROOT_OF_A_MARKET = (40.0, 4.0), (100.0, 4.0)
"""A market's root sees only its groups' tables, so it needs a larger γ to have as many dishes."""

_SHAPE = 20.0
_BETWEEN_DISHES = 0.7
"""Under a concentration γ, cumulative curves scatter by this over γ + 1, where one event gives 1.

It was set so that simulated days cover held-out days of CTCa, BBDb, BCE, ECA and IBM in 1990.
"""

_USUAL_DAY, _USUAL_GROUP = (60.0, 3.0), (300.0, 1.0)
"""The concentrations to expect with no data, and how many days or stocks each guess is worth."""

_CONCENTRATIONS = 5.0, 500.0


def default_prior(
    coarsening: Coarsening, dispersion: Dispersion, tree: Tree, has_sizes: bool
) -> Prior:
    """Return the prior for batches, or else `Prior()` with its sizes fitted to a short history."""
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
    """Centre a concentration's prior where its curves would scatter as the real ones do.

    Batches of consecutive trades are more evenly spaced than a Poisson process's events. Left to
    themselves, they would therefore make the days look more alike than they are.
    """
    variances = scatter.variance, _BETWEEN_DISHES / (usual + 1)
    variance = np.average(variances, weights=(scatter.curves, worth))
    mean = np.clip(_BETWEEN_DISHES / variance - 1, *_CONCENTRATIONS)
    return _SHAPE, _two_digits(_SHAPE / mean)


def _for_few_days(extra_lots: float) -> Prior:
    """Return the prior for a short history, whose mean trade has this many lots past the first.

    After a few days, some of a new day's weight is on dishes that have served few trades or none,
    so their sizes are H's. Under `Prior()` those are 21 lots on average, and would carry most of a
    small stock's volume. A smaller r brings H's mean down to the data's, and keeps its long tail.
    """
    (shape, rate), usual = Prior.r, typical(Prior.r) * typical(Prior.tau)  # type: ignore[arg-type]
    too_large_by = max(usual / max(extra_lots, _MIN_EXTRA_LOTS), 1)
    return Prior(r=(shape, _two_digits(typical(rate) * too_large_by)))


def _two_digits(value: float) -> float:
    """Round, so that every processor chooses the same prior."""
    return float(f"{value:.2g}")
