"""The prior of a fit that was given none."""

from dataclasses import replace

import numpy as np

from jhpp._poisson.coarsening.coarsening import Coarsening
from jhpp._poisson.coarsening.dispersion import Dispersion
from jhpp._poisson.model.prior import Prior, typical

SHORT_HISTORY = 10
"""With fewer days than this, the default prior of single trades' sizes follows the data."""

_MIN_EXTRA_LOTS = 0.05

_FOR_BATCHES = Prior(
    alpha=(0.5, 0.02),
    beta=(0.5, 0.02),
    r=(20.0, 4.0),
    tau=(4.0, 20.0),
    gamma_root=(48.0, 4.0),
    gamma_group=(4.0, 0.02),
    min_sharpness=20.0,
)
"""Without the floor, one broad dish takes most of the batches. Then no day can differ from the
others, and the chains are slow to agree. The sizes' prior has a mean of 2, as batches' sizes do."""

_DAY_SHAPE = 20.0
_USUAL_GAMMA_DAY, _WORTH_IN_DAYS = 80.0, 3.0
"""The days' concentration is shrunk toward this value, which counts for this many days."""

_GAMMA_DAY_RANGE = 5.0, 1000.0
_BETWEEN_DISHES = 0.8
"""The share of the variance of a cumulative curve that lies between dishes, and not within them."""


def default_prior(
    coarsening: Coarsening, dispersion: Dispersion, has_sizes: bool, hierarchical: bool
) -> Prior:
    """Return the prior for batches, or else `Prior()` with its sizes fitted to a short history."""
    if coarsening.is_batched:
        gamma_day = _day_prior(dispersion) if hierarchical else _FOR_BATCHES.gamma_root
        return replace(_FOR_BATCHES, gamma_day=gamma_day)
    if has_sizes and 0 < np.count_nonzero(coarsening.trades) < SHORT_HISTORY:
        return _for_few_days(coarsening.extra_lots.sum() / coarsening.trades.sum())
    return Prior()


def is_default_for_trades(prior: Prior) -> bool:
    """Return whether `default_prior` might have given this prior to a fit of single trades."""
    return replace(prior, r=(prior.r[0], Prior.r[1])) == Prior()


def _day_prior(dispersion: Dispersion) -> tuple[float, float]:
    """Centre the days' concentration where their curves would scatter as the real days' do.

    Batches of consecutive trades are more evenly spaced than a Poisson process's events. Left to
    themselves, they would therefore make the days look more alike than they are.
    """
    known = dispersion.between_days[~np.isnan(dispersion.between_days)]
    usual = _BETWEEN_DISHES / (_USUAL_GAMMA_DAY + 1)
    variance = (max(known.sum(), 0) + _WORTH_IN_DAYS * usual) / (len(known) + _WORTH_IN_DAYS)
    mean = np.clip(_BETWEEN_DISHES / variance - 1, *_GAMMA_DAY_RANGE)
    return _DAY_SHAPE, _two_digits(_DAY_SHAPE / mean)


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
