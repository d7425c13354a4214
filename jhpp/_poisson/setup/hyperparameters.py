"""This module converts the prior and the sampler's plan to the arrays that the kernels read."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from jhpp._poisson.kernels.target import GammaPriors, HMCConfig, Hyperparameters
from jhpp._poisson.model import prior as priors
from jhpp._poisson.setup.plan import SamplerPlan


def build_hyperparameters(
    prior: priors.Prior,
    has_sizes: bool,
    parents: Sequence[Int[np.ndarray, " _nodes"]],
) -> Hyperparameters:
    """Return the prior as arrays, with an entry for each node of the tree in `parents`."""
    base = priors.base_measure(prior, has_sizes)
    levels = priors.concentration_priors(prior, 1 + len(parents))
    return Hyperparameters(
        parents=tuple(parents),  # type: ignore[arg-type]
        base_shapes=np.array([shape for shape, _ in base]),  # type: ignore[arg-type]
        rates=_priors([rate for _, rate in base], [1] * len(base)),
        concentrations=_priors(levels, [1, *map(len, parents)]),
        min_sharpness=np.array(prior.min_sharpness),  # type: ignore[arg-type]
        total=np.array(prior.total),  # type: ignore[arg-type]
    )


def _priors(values: Sequence[priors.Gamma | float], repeats: Sequence[int]) -> GammaPriors:
    learnt = [isinstance(value, tuple) for value in values]
    gammas = np.array([value if isinstance(value, tuple) else (1.0, 1.0) for value in values])
    return GammaPriors._make(np.repeat(column, repeats) for column in (*gammas.T, learnt))


def build_hmc_config(plan: SamplerPlan) -> HMCConfig:
    return HMCConfig._make(np.asarray(getattr(plan, name)) for name in HMCConfig._fields)
