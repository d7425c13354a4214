"""The draws of the paper's model, as arrays."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.tree import Tree
from jhpp._poisson.model.prior import Prior, base_measure
from jhpp._poisson.model.theta import Theta

BY_DAY = ("n_tables", "totals", "log_likelihood")
BY_NODE = ("weights", "rests", "concentrations")
"""The fields of `Draws` whose third axis runs over days, and over nodes."""


class Draws(NamedTuple):
    """The kept draws. Nodes run from the root down, and slots past `n_dishes` hold 0.

    The leading axes are the chain and the draw. A single draw has neither.

    Attributes:
        n_dishes: How many dishes serve a trade.
        n_tables: Each day's number of tables.
        dishes: α and β, then r and τ when there are sizes.
        weights: Each node's weight on each dish. Where there are `DayWeights`, the nodes end at the
            first day that has trades.
        rests: Each node's weight on the dishes that serve no trade.
        concentrations: Each node's γ.
        rates: The rates of the base measure H.
        totals: Each day's Λ.
        log_likelihood: Each day's, with the assignments summed out.
    """

    n_dishes: Int[Any, "*draws"]
    n_tables: Int[Any, "*draws day"]
    dishes: Float[Any, "*draws parameter dish"]
    weights: Float[Any, "*draws _node dish"]
    rests: Float[Any, "*draws node"]
    concentrations: Float[Any, "*draws node"]
    rates: Float[Any, "*draws parameter"]
    totals: Float[Any, "*draws day"]
    log_likelihood: Float[Any, "*draws day"]

    def trimmed(self) -> "Draws":
        """Without the slots that no draw uses."""
        slots = int(self.n_dishes.max(initial=0))
        return self._replace(dishes=self.dishes[..., :slots], weights=self.weights[..., :slots])


class DayWeights(NamedTuple):
    """Every node's weights in some of the draws, for a fit of too many days to keep them in all.

    Attributes:
        draws: The indices of those draws.
        weights: As in `Draws`.
    """

    draws: Int[np.ndarray, " some"]
    weights: Float[np.ndarray, "chain some node dish"]


@dataclass(frozen=True)
class Measures:
    """The draws with what is needed to read them: all that a curve or a simulation takes."""

    draws: Draws
    prior: Prior
    tree: Tree

    @property
    def base_shapes(self) -> Float[np.ndarray, " parameters"]:
        """The shapes of the base measure H."""
        return np.array([shape for shape, _ in base_measure(self.prior, self.has_sizes)])

    @property
    def has_sizes(self) -> bool:
        return Theta(*np.moveaxis(self.draws.rates, -1, 0)).has_sizes
