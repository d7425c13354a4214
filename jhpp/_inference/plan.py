"""What the accelerated sampler does with this data. Only the data and the prior decide it."""

from typing import NamedTuple

import numpy as np

from jhpp._data import Events
from jhpp._inference.bursts import find_bursts
from jhpp._model.prior import Prior, base_measure
from jhpp._sampler.mesh import Fineness

BUSY_DAY = 6000
"""With fewer trades a day, a leapfrog step on the mesh costs too much of a sweep to repay it."""

_TIMES = (96, 768)
_STEPS = (60, 300)


class Plan(NamedTuple):
    """With no mesh an epoch is one collapsed sweep. With one it is `sweeps`, and the first glides.

    Attributes:
        bursts: Whether the start gives each burst of trades a dish, and so do early births.
        steps: The glide's leapfrog steps.
        parent_steps: Those of the parents' move, which follows each sweep.
        first_glide: The first epoch that glides. The start itself is too far from any mode.
    """

    bursts: bool
    fineness: Fineness | None = None
    sweeps: int = 2
    steps: int = 0
    parent_steps: int = 8
    first_glide: int = 10

    @property
    def least_warmup(self) -> int:
        return 400 if self.fineness is None else 100

    def births(self, warmup: int) -> list[int]:
        """The epochs after which missed bursts get dishes: all in the first half of warm-up."""
        span = min(warmup, self.least_warmup) // 8
        return [span, 2 * span, 3 * span, 4 * span] if self.bursts and span else []


def usual_plan(events: Events, prior: Prior, sampler: str) -> Plan:
    if sampler == "accelerated" and sum(map(len, events.times)) >= BUSY_DAY * len(events):
        return gliding_plan(events, prior)
    return Plan(bursts=sampler == "accelerated")


def gliding_plan(events: Events, prior: Prior) -> Plan:
    """Narrower bursts need a finer mesh. The steps then cost about as much as the sweeps."""
    a_day = sum(map(len, events.times)) / len(events)
    times = 32 * round(np.clip(3 / _narrow_burst(events, prior), *_TIMES) / 32)
    return Plan(True, Fineness(times), steps=int(np.clip(a_day / times / 1.5, *_STEPS)))


def _narrow_burst(events: Events, prior: Prior) -> float:
    """The deviation in arcsin √t of a burst that is narrower than most, or ∞ with few bursts."""
    rates = [r[0] / r[1] if isinstance(r, tuple) else r for _, r in base_measure(prior, False)]
    burst = find_bursts(np.random.default_rng(0), events.times, np.array(rates))
    angles = np.arcsin(np.sqrt(np.concatenate(events.times)[burst >= 0]))
    burst = burst[burst >= 0]
    widths = [angles[burst == label].std() for label in np.unique(burst)]
    return max(np.quantile(widths, 0.3), 1e-9) if len(widths) > len(events) else np.inf
