"""A dish's parameters, by name."""

from typing import Any, NamedTuple

import numpy as np

TIMES, SIZES = slice(0, 2), slice(2, 4)
"""Where the parameters of the times and of the sizes lie, on an axis that runs over all four."""


class Theta(NamedTuple):
    """One value for each parameter of beta(t; α, β) · negbin(q − 1; r, τ), such as its logarithm.

    `Theta(*array)` names the rows of an array. Events without sizes have no r and τ.
    """

    alpha: Any
    beta: Any
    r: Any = None
    tau: Any = None

    @property
    def has_sizes(self) -> bool:
        return self.r is not None

    @property
    def mean_size(self) -> Any:
        """1 + rτ lots, where the values are the parameters themselves."""
        return 1 + self.r * self.tau if self.has_sizes else np.ones(np.shape(self.alpha))
