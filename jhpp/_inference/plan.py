"""What the accelerated sampler does with this data. Only the data and the prior decide it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._data import Events
from jhpp._inference.bursts import find_bursts
from jhpp._model.prior import Prior, base_measure, typical
from jhpp._sampler.mesh import Fineness

FEWEST_TRADES = 10_000
"""With fewer, sweeps alone converge sooner than the glide compiles."""

FEWEST_A_DAY = 300
"""With fewer, the mesh has far more points than there are trades."""

_TIMES = (128, 768)
_STEPS = (30, 300)
_MOST_FREE = 512
_FEWEST_BURSTS = 8


class Plan(NamedTuple):
    """An epoch is one collapsed sweep. With a mesh, some epochs glide too.

    Attributes:
        bursts: Whether the start gives each burst of trades a dish.
        windows: Into about how many narrow windows the start cuts the day.
        every: The epochs from one glide to the next.
        steps: The glide's leapfrog steps.
        first_glide: No earlier epoch glides. The start itself is too far from any mode.
    """

    bursts: bool
    windows: int = 0
    fineness: Fineness | None = None
    every: int = 4
    steps: int = 0
    first_glide: int = 8

    @property
    def least_warmup(self) -> int:
        return 400 if self.fineness is None else 200


def usual_plan(events: Events, prior: Prior, sampler: str) -> Plan:
    trades = sum(map(len, events.times))
    if sampler == "accelerated" and trades >= max(FEWEST_TRADES, FEWEST_A_DAY * len(events)):
        return gliding_plan(events, prior)
    return Plan(bursts=sampler == "accelerated")


def gliding_plan(events: Events, prior: Prior) -> Plan:
    """The constants are from real stocks, whose dishes grow in number with their bursts.

    A weight of n trades needs about √n steps to cross its range.
    """
    a_day, widths = sum(map(len, events.times)) / len(events), _burst_widths(events, prior)
    narrow = np.quantile(widths, 0.3) if len(widths) >= _FEWEST_BURSTS else np.inf
    times = 32 * round(np.clip(4 / max(narrow, 1e-9), *_TIMES) / 32)
    dishes = min(int(len(widths) * a_day ** (1 / 6)), _MOST_FREE - 16)
    fineness = Fineness(times, free=32 * -(-(16 + dishes) // 32))
    return Plan(True, dishes * 2 // 7, fineness, steps=int(np.clip(a_day**0.5, *_STEPS)))


def _burst_widths(events: Events, prior: Prior) -> Float[np.ndarray, " bursts"]:
    """Each burst's deviation in arcsin √t."""
    rates = [typical(rate) for _, rate in base_measure(prior, False)]
    burst = find_bursts(np.random.default_rng(0), events.times, np.array(rates))
    angles = np.arcsin(np.sqrt(np.concatenate(events.times)[burst >= 0]))
    burst = burst[burst >= 0]
    return np.array([angles[burst == label].std() for label in np.unique(burst)])
