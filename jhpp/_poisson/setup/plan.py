"""What the accelerated sampler does with this data. Only the data and the prior decide it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._poisson.model.prior import Prior, base_measure, typical
from jhpp._poisson.setup.clusters import MONTH, ClusterScan
from jhpp._poisson.setup.gridding import GridResolution
from jhpp._poisson.setup.trades import Trades

MIN_TRADES = 10_000
"""With fewer, sweeps alone converge sooner than the HMC move compiles."""

MIN_A_DAY = 300
"""With fewer, the grid has far more points than there are trades."""

MAX_DAYS = 1024
"""The HMC move takes all days at once, so with more its steps are too short to repay their cost."""

_TIMES = (128, 768)
_STEPS = (30, 300)
_MAX_ACTIVE = 512
_MIN_CLUSTERS = 8
_MAX_CLUSTERS = 512
_MAX_DAYS_BY_CLUSTERS = 2**17
"""Every day has a weight for every dish, so many days start with fewer clusters."""
_MIN_STEP = 0.3


class SamplerPlan(NamedTuple):
    """How the chains start, and how often a collapsed sweep includes the marginal HMC move.

    Attributes:
        clusters: The most clusters of trades that the start gives a dish each.
        windows: Into about how many narrow windows the start cuts the day.
        resolution: The HMC move's grid, or None for no such move.
        every: The epochs from one move to the next.
        steps: Its leapfrog steps.
        first_hmc: The first epoch that may have one. The start itself is too far from any mode.
        min_step: A lower bound on its step size. Rejections at this size come from the grid's
            error, which no shorter step mends.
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
        """The warm-up of the first length that a fit tries, in epochs."""
        return 400 if self.resolution is None else 200


def default_plan(
    trades: Trades, scan: Callable[[], ClusterScan], prior: Prior, sampler: str
) -> SamplerPlan:
    """Use the HMC move if there is enough data. `scan` is called only then.

    The move's target has no floor on the dishes' sharpness, so a prior with one gets plain sweeps.
    Those mix well there, as no dish can hold most of the day.
    """
    days = len(trades.counts)
    if sampler != "accelerated" or prior.min_sharpness:
        return SamplerPlan(0)
    if days <= MAX_DAYS and trades.total >= max(MIN_TRADES, MIN_A_DAY * days):
        return hmc_plan(trades, scan(), prior)
    return SamplerPlan(_max_clusters(days))


def hmc_plan(trades: Trades, scan: ClusterScan, prior: Prior) -> SamplerPlan:
    """Size the grid, the active set and the trajectory from the data's clusters.

    The constants are from real stocks, whose dishes grow in number with their clusters. A weight of
    n trades needs about √n steps to cross its range. Past a month of days, the active set shrinks
    to hold the cost, and the step may shrink as the fourth root of the days.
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
    """Each cluster's standard deviation in arcsin √t."""
    rates = np.array([typical(rate) for _, rate in base_measure(prior, False)])
    cluster = scan.find(np.random.default_rng(0), rates, _max_clusters(len(trades.counts)))
    angles = np.arcsin(np.sqrt(trades.times[cluster >= 0]))
    cluster = cluster[cluster >= 0]
    widths = np.array([angles[cluster == label].std() for label in np.unique(cluster)])
    return np.concatenate(trades.world.gather(widths))
