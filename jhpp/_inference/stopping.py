"""A fit that stops by itself checks for convergence only at certain run lengths.

Checking only when the length has doubled keeps a lucky moment from ending the fit. The cap on the
length counts work and not seconds, so that a seed gives the same draws on a busy machine.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int


class RunLength(NamedTuple):
    warmup: int
    draws: int
    thin: int

    @property
    def epochs(self) -> int:
        return self.warmup + self.draws * self.thin

    def keeps(self, epochs: Int[np.ndarray, " epochs"]) -> Bool[np.ndarray, " epochs"]:
        """Return whether a run of this length keeps each of these epochs as a draw."""
        return (epochs > self.warmup) & ((epochs - self.warmup) % self.thin == 0)
