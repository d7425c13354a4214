"""This module names the parameters of a dish, which is one component of the mixture."""

from typing import Any, NamedTuple

import numpy as np

TIMES, SIZES = slice(0, 2), slice(2, 4)
"""These slices pick (α, β) and (r, τ) from an axis that runs over all four parameters."""


class Theta(NamedTuple):
    """This holds one value for each parameter of a dish, beta(t; α, β) · negbin(q − 1; r, τ).

    The values may be the parameters themselves or something else about them, such as their logs.
    `Theta(*array)` names the rows of an array. If the events have no sizes, r and τ are None.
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
        """Return the mean size in lots, 1 + rτ. The fields must be parameters, not their logs."""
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
