"""The lengths at which a fit that stops by itself looks at its chains.

Looking only when the length has doubled keeps a lucky moment from ending the fit. The cap counts
work and not seconds, so that a seed gives the same draws on a busy machine.
"""

from typing import NamedTuple

import numpy as np

from jhpp._inference.plan import Plan
from jhpp._posterior.result import Draws

_MOST_DRAWS = 1200


class Length(NamedTuple):
    warmup: int
    draws: int
    thin: int

    @property
    def epochs(self) -> int:
        return self.warmup + self.draws * self.thin


def most_epochs(trades: int, plan: Plan) -> float:
    """On two cores, at most about twenty minutes up to two million trades.

    A fit that glides may always double once, as its first length may go to shedding spare dishes.
    """
    trades = max(trades, 1)
    most = 1e9 / trades if plan.fineness is None else max(4.5e8 / trades, 8 * plan.least_warmup)
    return min(most, 51_200)


def doubling_lengths(trades: int, plan: Plan, thin: int) -> list[Length]:
    """The first quarter of each length is warm-up. Long chains are thinned, to bound the memory.

    Where some epochs glide, only those are kept.
    """
    lengths, warmup = list[Length](), plan.least_warmup
    while not lengths or 4 * warmup * thin <= most_epochs(trades, plan):
        draws = min(3 * warmup // plan.every, _MOST_DRAWS)
        lengths.append(Length(warmup * thin, draws, 3 * warmup // draws * thin))
        warmup *= 2
    return lengths


def still_kept(draws: Draws, then: Length, now: Length) -> Draws:
    """The draws of a shorter run that the longer run would have kept too."""
    past = then.warmup + then.thin * np.arange(1, then.draws + 1) - now.warmup
    return Draws(*(field[:, (past > 0) & (past % now.thin == 0)] for field in draws))
