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


def with_floor(alpha: Any, beta: Any, min_sharpness: float) -> tuple[Any, Any]:
    """Return α and β with the same mean time, and with `min_sharpness` added to their sum.

    This turns two independent gamma variates into a draw from the base measure H.
    """
    total = alpha + beta
    return alpha + min_sharpness * (alpha / total), beta + min_sharpness * (beta / total)


def share_above_floor(alpha: Any, beta: Any, min_sharpness: float) -> Any:
    """Return the factor on α and β that undoes `with_floor`."""
    return np.maximum(1 - min_sharpness / (alpha + beta), np.finfo(float).eps)
