"""What the accelerated sampler does with this data. Only the data and the prior decide it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._inference.bursts import MONTH, find_bursts
from jhpp._inference.share import Share
from jhpp._model.prior import Prior, base_measure, typical
from jhpp._sampler.mesh import Fineness

FEWEST_TRADES = 10_000
"""With fewer, sweeps alone converge sooner than the glide compiles."""

FEWEST_A_DAY = 300
"""With fewer, the mesh has far more points than there are trades."""

MOST_DAYS = 1024
"""A glide moves every day at once, so with more its steps are too short to repay their cost."""

_TIMES = (128, 768)
_STEPS = (30, 300)
_MOST_FREE = 512
_FEWEST_BURSTS = 8
_MOST_BURSTS = 512
_MOST_DAYS_BY_BURSTS = 2**17
"""Every day has a weight for every dish, so many days start with fewer bursts."""
_LEAST_STEP = 0.3


class Plan(NamedTuple):
    """An epoch is one collapsed sweep. With a mesh, some epochs glide too.

    Attributes:
        bursts: The most bursts of trades that the start gives a dish each.
        windows: Into about how many narrow windows the start cuts the day.
        every: The epochs from one glide to the next.
        steps: The glide's leapfrog steps.
        first_glide: No earlier epoch glides. The start itself is too far from any mode.
        least_step: A glide that fails at this step fails by its mesh, which no shorter step mends.
    """

    bursts: int
    windows: int = 0
    fineness: Fineness | None = None
    every: int = 4
    steps: int = 0
    first_glide: int = 8
    least_step: float = _LEAST_STEP

    @property
    def least_warmup(self) -> int:
        return 400 if self.fineness is None else 200


def usual_plan(share: Share, prior: Prior, sampler: str) -> Plan:
    days = len(share.counts)
    if sampler != "accelerated":
        return Plan(0)
    if days <= MOST_DAYS and share.trades >= max(FEWEST_TRADES, FEWEST_A_DAY * days):
        return gliding_plan(share, prior)
    return Plan(_most_bursts(days))


def gliding_plan(share: Share, prior: Prior) -> Plan:
    """The constants are from real stocks, whose dishes grow in number with their bursts.

    A weight of n trades needs about √n steps to cross its range. Past a month of days, a glide
    frees fewer dishes, to hold its cost, and its step may shrink as their fourth root.
    """
    days, widths = len(share.counts), _burst_widths(share, prior)
    a_day, months = share.trades / days, max(days / MONTH, 1)
    narrow = np.quantile(widths, 0.3) if len(widths) >= _FEWEST_BURSTS else np.inf
    times = 32 * round(np.clip(4 / max(narrow, 1e-9), *_TIMES) / 32)
    dishes = min(int(len(widths) * a_day ** (1 / 6)), max(int(_MOST_FREE / months), 32) - 16)
    return Plan(
        bursts=_most_bursts(days),
        windows=dishes * 2 // 7,
        fineness=Fineness(times, free=32 * -(-(16 + dishes) // 32)),
        steps=int(np.clip(a_day**0.5, *_STEPS)),
        least_step=_LEAST_STEP / months**0.25,
    )


def _most_bursts(days: int) -> int:
    return min(_MOST_DAYS_BY_BURSTS // days, _MOST_BURSTS)


def _burst_widths(share: Share, prior: Prior) -> Float[np.ndarray, " bursts"]:
    """Each burst's deviation in arcsin √t."""
    rates = np.array([typical(rate) for _, rate in base_measure(prior, False)])
    burst = find_bursts(np.random.default_rng(0), share, rates, _most_bursts(len(share.counts)))
    angles = np.arcsin(np.sqrt(np.concatenate(share.events.times)[burst >= 0]))
    burst = burst[burst >= 0]
    widths = np.array([angles[burst == label].std() for label in np.unique(burst)])
    return np.concatenate(share.team.gather(widths))
