"""This module defines `Prior`, which holds the gamma priors of the paper's model."""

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
    """This is the prior of the paper's model, in which each gamma prior is a pair `(shape, rate)`.

    The model describes each day as a mixture of *dishes*. A dish is one bump in the rate of
    trading, under which a trade at time t with a size of q lots has the density beta(t; α, β) ·
    negbin(q − 1; r, τ). The prior of a dish, called the base measure H, is the product of the gamma
    priors of α, β, r and τ. Each day's weights on the dishes are drawn around its stock's, and each
    stock's around its sector's or the root's. A *concentration* γ sets how closely.

    To learn the rate of `alpha`, `beta`, `r` or `tau`, give that rate a gamma prior of its own, as
    in `alpha=(1, (2, 40))`. To fix a concentration, give a number in place of its pair.

    The rates of `alpha` and `beta` decide how narrow a dish can be. Smaller rates follow each day
    more closely, and take longer to converge. Keep them fixed on tick data, where learned rates
    chase the bursts of trades and forecast worse.

    The defaults suit single trades. When `fit` merges trades into batches, or fits bars, it has
    another default, which `Fit.prior` shows. A prior that you give is used as it is, so to change
    one entry, start from `dataclasses.replace(fit.prior, ...)`.

    Every argument is given by keyword, and becomes a read-only attribute of the same name.

    Args:
        alpha: The gamma prior of a dish's α, by default (1, 0.05). The dish's mean time is α / (α +
            β), from 0 at the open to 1 at the close.
        beta: The gamma prior of a dish's β, by default (1, 0.05). A larger α + β makes the dish
            narrower.
        r: The gamma prior of a dish's r, by default (1, 1). A small r gives the sizes a long tail.
            If `fit` is given no prior and under 10 days, it raises this rate until H's mean size is
            no more than the data's, since rare dishes would otherwise carry most of a new day's
            volume.
        tau: The gamma prior of a dish's odds τ, by default (1, 0.05). The dish's mean size is 1 +
            rτ lots.
        gamma_root: The gamma prior of the root's concentration, by default (2, 1), or a fixed
            value. Larger values give more dishes.
        gamma_group: The gamma prior of each sector's and each stock's concentration, by default (2,
            0.1), or a fixed value. Larger values shrink a group more strongly toward its parent.
        gamma_day: The gamma prior of each day's concentration, by default (2, 0.1), or a fixed
            value. Larger values shrink a day more strongly toward its stock. It is also the
            concentration of the single Dirichlet process under `hierarchical=False`.
        total: The gamma prior of each day's expected number of trades Λ, by default (0.5, 1e-9).
            The rate is tiny because it shrinks the estimate of Λ by a factor of 1 / (1 + rate).
        min_sharpness: A number that is added to each dish's α + β, without moving its mean time. It
            limits how broad a dish can be, so that no one dish covers the whole day. The default,
            0, is the paper's value.

    Raises:
        InputError: An entry does not have one of these forms, or is not positive and finite.

    Examples:
        >>> jhpp.Prior(gamma_root=3.0).gamma_root  # A number fixes a concentration.
        3.0
        >>> jhpp.Prior(alpha=(1, (2, 40))).alpha  # The rate is learned under gamma(2, 40).
        (1.0, (2.0, 40.0))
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
    """Check the user's argument `prior` and return it, or return `Prior()` if it is None."""
    if prior is not None and not isinstance(prior, Prior):
        raise InputError(
            f"prior must be a jhpp.Prior, not a {type(prior).__name__}. "
            "Build one with jhpp.Prior(alpha=(shape, rate), ...)."
        )
    return prior or Prior()


def base_measure(prior: Prior, marked: bool) -> list[Base]:
    """Return the priors of a dish's α and β, and also of its r and τ if the trades have sizes."""
    return [getattr(prior, name) for name in PARAMETERS[: 4 if marked else 2]]


def concentration_priors(prior: Prior, levels: int) -> list[Gamma | float]:
    """Return each level's concentration prior, from the root down. One level is a single day."""
    above = [prior.gamma_root, *[prior.gamma_group] * (levels - 2)] if levels > 1 else []
    return [*above, prior.gamma_day]


def draw(rng: np.random.Generator, value: Gamma | float, size: int) -> Float[np.ndarray, " size"]:
    """Draw `size` values from a gamma prior, or repeat a fixed value that many times."""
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
    """Return the mean of a gamma prior, or a fixed value unchanged."""
    return value[0] / value[1] if isinstance(value, tuple) else value
