"""This module plans the accelerated sampler's start and moves, from the data and prior alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._poisson.model.prior import Prior, base_measure, typical
from jhpp._poisson.setup.clusters import MONTH, ClusterScan
from jhpp._poisson.setup.gridding import GridResolution
from jhpp._poisson.setup.trades import Trades

MIN_TRADES = 10_000
"""With fewer trades than this, Gibbs sweeps converge before the HMC move would have compiled."""

MIN_A_DAY = 300
"""With fewer trades a day than this, the HMC move's grid has far more points than trades."""

MAX_DAYS = 1024
"""The HMC move takes all days at once, so with more days than this its steps are too short to repay
their cost."""

_TIMES = (128, 768)
_STEPS = (30, 300)
_MAX_ACTIVE = 512
_MIN_CLUSTERS = 8
_MAX_CLUSTERS = 512
_MAX_DAYS_BY_CLUSTERS = 2**17
"""Days times starting clusters may not exceed this, as every day has a weight for every dish."""
_MIN_STEP = 0.3


class SamplerPlan(NamedTuple):
    """This says how chains start, and how often a sweep includes the marginal HMC move.

    Attributes:
        clusters: The most clusters of trades that get a dish of their own at the start.
        windows: The approximate number of narrow windows of time that the start cuts the day into.
        resolution: The HMC move's grid, or None for no such move.
        every: The number of epochs from one HMC move to the next.
        steps: The number of leapfrog steps in the move.
        first_hmc: The first epoch that may have the move. The start is too far from any mode.
        min_step: A lower bound on the move's step size. Rejections at this size come from the
            grid's error, which a shorter step would not reduce.
    """

    clusters: int
    windows: int = 0
    resolution: GridResolution | None = None
    every: int = 4
    steps: int = 0
    first_hmc: int = 8
    min_step: float = _MIN_STEP

    @property
    def min_warmup(self) -> int:
        """Return the warm-up of the first length that a fit tries, in epochs."""
        return 400 if self.resolution is None else 200


def default_plan(
    trades: Trades, scan: Callable[[], ClusterScan], prior: Prior, sampler: str
) -> SamplerPlan:
    """Return a plan, with the HMC move if there is enough data. `scan` is called only then.

    The move's target has no floor on the dishes' sharpness, so a prior with a floor gets plain
    sweeps. Sweeps mix well under a floor, because no dish can then cover most of the day.
    """
    days = len(trades.counts)
    if sampler != "accelerated" or prior.min_sharpness:
        return SamplerPlan(0)
    if days <= MAX_DAYS and trades.total >= max(MIN_TRADES, MIN_A_DAY * days):
        return hmc_plan(trades, scan(), prior)
    return SamplerPlan(_max_clusters(days))


def hmc_plan(trades: Trades, scan: ClusterScan, prior: Prior) -> SamplerPlan:
    """Size the grid, the active set and the trajectory from the data's clusters.

    The constants were set on real stocks, whose dishes grow in number with their clusters. The
    weight of a dish of n trades needs about √n leapfrog steps to cross its range. Past a month of
    days, the active set shrinks to limit the cost, and the least step size falls as the fourth root
    of the number of days.
    """
    days, widths = len(trades.counts), _cluster_widths(trades, scan, prior)
    a_day, months = trades.total / days, max(days / MONTH, 1)
    narrow = np.quantile(widths, 0.3) if len(widths) >= _MIN_CLUSTERS else np.inf
    times = 32 * round(np.clip(4 / max(narrow, 1e-9), *_TIMES) / 32)
    dishes = min(int(len(widths) * a_day ** (1 / 6)), max(int(_MAX_ACTIVE / months), 32) - 16)
    return SamplerPlan(
        clusters=_max_clusters(days),
        windows=dishes * 2 // 7,
        resolution=GridResolution(times, free=32 * -(-(16 + dishes) // 32)),
        steps=int(np.clip(a_day**0.5, *_STEPS)),
        min_step=_MIN_STEP / months**0.25,
    )


def _max_clusters(days: int) -> int:
    return min(_MAX_DAYS_BY_CLUSTERS // days, _MAX_CLUSTERS)


def _cluster_widths(
    trades: Trades, scan: ClusterScan, prior: Prior
) -> Float[np.ndarray, " clusters"]:
    """Return each cluster's standard deviation in arcsin √t."""
    rates = np.array([typical(rate) for _, rate in base_measure(prior, False)])
    cluster = scan.find(np.random.default_rng(0), rates, _max_clusters(len(trades.counts)))
    angles = np.arcsin(np.sqrt(trades.times[cluster >= 0]))
    cluster = cluster[cluster >= 0]
    widths = np.array([angles[cluster == label].std() for label in np.unique(cluster)])
    return np.concatenate(trades.world.gather(widths))
