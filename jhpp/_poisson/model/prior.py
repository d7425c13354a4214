"""The gamma priors of the model."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from jaxtyping import Float

from jhpp._utils.errors import InputError

Gamma = tuple[float, float]
Base = tuple[float, float | Gamma]

PARAMETERS = ("alpha", "beta", "r", "tau")
CONCENTRATIONS = ("gamma_root", "gamma_group", "gamma_day")


@dataclass(frozen=True, kw_only=True)
class Prior:
    """Gamma priors, each given as `(shape, rate)`.

    A dish is beta(t; α, β) · negbin(q − 1; r, τ), and the base measure H is the product of the
    priors of those four. To learn one of its rates, give the rate a gamma prior of its own:
    `alpha=(1, (2, 40))`. A concentration may be a number, which fixes it.

    Attributes:
        alpha: A dish's α. The dish's mean time is α / (α + β).
        beta: A dish's β.
        r: A dish's r. Small values give sizes a long tail.
        tau: A dish's odds τ. The dish's mean size is 1 + rτ lots.
        gamma_root: The root's concentration. Larger values give more dishes.
        gamma_group: Each sector's and stock's. Larger values hold it closer to its parent.
        gamma_day: Each day's. Larger values hold it closer to its stock.
        total: Each day's Λ, its expected number of trades. The rate shrinks Λ by 1 / (1 + rate).
        min_sharpness: A number that H adds to each dish's α + β, without moving its mean time. It
            keeps any one dish from covering the whole day. The paper's value is 0.
    """

    alpha: Base = (1.0, 0.05)
    beta: Base = (1.0, 0.05)
    r: Base = (1.0, 1.0)
    tau: Base = (1.0, 0.05)
    gamma_root: Gamma | float = (2.0, 1.0)
    gamma_group: Gamma | float = (2.0, 0.1)
    gamma_day: Gamma | float = (2.0, 0.1)
    total: Gamma = (0.5, 1e-9)
    min_sharpness: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, _checked(field.name, getattr(self, field.name)))


def as_prior(prior: Any) -> Prior:
    """The user's argument once it is checked, or the default for None."""
    if prior is not None and not isinstance(prior, Prior):
        raise InputError(
            f"prior must be a jhpp.Prior, not a {type(prior).__name__}. "
            "Build one with jhpp.Prior(alpha=(shape, rate), ...)."
        )
    return prior or Prior()


def base_measure(prior: Prior, marked: bool) -> list[Base]:
    """The priors of a dish's parameters: four with sizes, and two without."""
    return [getattr(prior, name) for name in PARAMETERS[: 4 if marked else 2]]


def concentration_priors(prior: Prior, levels: int) -> list[Gamma | float]:
    """One for each level, from the root down. A tree of one level is a day on its own."""
    above = [prior.gamma_root, *[prior.gamma_group] * (levels - 2)] if levels > 1 else []
    return [*above, prior.gamma_day]


def draw(rng: np.random.Generator, value: Gamma | float, size: int) -> Float[np.ndarray, " size"]:
    """Draws of a quantity that is either fixed or has a gamma prior."""
    if isinstance(value, tuple):
        return np.maximum(rng.gamma(value[0], 1 / value[1], size), 1e-300)
    return np.full(size, value)


def _checked(name: str, value: Any) -> Any:
    if name == "min_sharpness":
        is_zero = isinstance(value, numbers.Real) and value == 0
        return 0.0 if is_zero else _positive(name, "unless it is 0, it", value)
    if name in CONCENTRATIONS and np.isscalar(value):
        return _positive(name, "a fixed concentration", value)
    shape, rate = _pair(name, value)
    if name in PARAMETERS and isinstance(rate, tuple | list | np.ndarray):
        rate = tuple(_positive(name, "the prior of its rate", x) for x in _pair(name, rate))
    else:
        rate = _positive(name, "the rate", rate)
    return _positive(name, "the shape", shape), rate


def _pair(name: str, value: Any) -> tuple[Any, Any]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, tuple | list) or len(value) != 2:
        other = ", or one number to fix it" if name in CONCENTRATIONS else ""
        raise InputError(f"Prior {name}={value!r}: give a gamma prior as (shape, rate){other}.")
    return value[0], value[1]


def _positive(name: str, what: str, value: Any) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 0 < float(value) < math.inf):
        raise InputError(f"Prior {name}: {what} must be a finite number above 0, not {value!r}.")
    return float(value)


def typical(value: Gamma | float) -> float:
    """A gamma prior's mean, or a fixed value."""
    return value[0] / value[1] if isinstance(value, tuple) else value
