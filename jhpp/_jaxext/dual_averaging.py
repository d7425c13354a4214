"""This module holds the state of dual averaging, by which both models tune their step sizes."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float


class Adaptation(NamedTuple):
    """This is the dual-averaging state of one step size or of several.

    It copies the fields of blackjax's state, because blackjax is slow to import.
    """

    log_step_size: Float[Any, "*moves"]
    log_step_size_avg: Float[Any, "*moves"]
    step: Float[Any, "*moves"]
    avg_error: Float[Any, "*moves"]
    mu: Float[Any, "*moves"]

    @classmethod
    def starting_at(cls, log_step: Any) -> "Adaptation":
        ones = np.ones_like(log_step)
        return cls(*np.array([log_step, log_step, ones, 0 * ones, log_step]))
