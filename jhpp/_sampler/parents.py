"""The weights of the days' parents and the days' concentrations, with the tables summed out.

Tables and weights pin each other: of the information that the tables hold about ν, the counts
alone hold about 1 / log(N/γ). Given the counts, a day's likelihood is Dirichlet-multinomial:

    Γ(γ) / Γ(γ + N) · ∏_k Γ(γν_k + n_k) / Γ(γν_k)

A parent keeps the total weight of the dishes that it serves, and shares it out as h / Σh. The sum
is given a gamma(c) density, where c is about its days' total γ, so that h acts like a count.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jhpp._model.special import log_rising
from jhpp._sampler import random, tuning
from jhpp._sampler.coordinates import fold, unfold
from jhpp._sampler.state import Model, State
from jhpp._sampler.weights import inherited

_TARGET_ACCEPTANCE = 0.8


def draw_parents(key: random.Key, state: State, model: Model) -> tuple[State, Float[Array, ""]]:
    """One HMC step, and its chance of acceptance. The tables must be drawn next."""
    from blackjax.mcmc import hmc  # slow to import

    parent, weights = model.parents[-1], state.weights[-2]
    (nodes, slots), days = weights.dishes.shape, len(parent)
    shape, rate, learnt = (field[-days:] for field in model.concentrations)
    log_gamma, served = state.log_concentrations[-1], state.counts > 0
    customers = jnp.column_stack([state.counts.sum(1), state.counts]).astype(float)

    masses = jnp.zeros((nodes, slots))
    if len(model.parents) > 1:
        above = inherited(state.weights[-3], model.parents[-2], state.log_concentrations[-2])
        masses = jnp.exp(above.dishes)
    unit = jax.ops.segment_sum(served.astype(float), parent, nodes)
    moving = unit > 0
    masses = jnp.where(moving, masses, 0)
    log_unit = jnp.log(jnp.where(moving, unit + masses, 1))
    log_nu = jnp.where(moving, weights.dishes, random.NEVER)
    log_total = jax.nn.logsumexp(log_nu, 1, keepdims=True)

    usual = jnp.where(learnt, served.sum(1), jnp.exp(log_gamma))
    c = 1 + jax.ops.segment_sum(usual, parent, nodes)[:, None]
    log_sum = random.log_gamma(random.grid(random.branch(key, "sums"), nodes, 1), c)
    start = fold(jnp.where(moving, log_nu - log_total + log_sum - log_unit, 0))

    def values(z: Float[Array, " coordinates"]) -> tuple[Array, Array, Array]:
        """log γ, log ν, and the log density of all but the trades. Slots come last in `z`."""
        gammas = log_gamma + learnt * z[:days] * (served.sum(1) + shape) ** -0.5
        shift = z[days:].reshape(slots, nodes).T * jnp.exp(-log_unit / 2) / 2
        log_h, slopes = unfold(start + moving * shift)
        log_h += log_unit
        sums = jnp.exp(log_h).sum(1, where=moving, keepdims=True) + 1e-300
        logs = log_h - jnp.log(sums) + log_total
        of_sums = (c * jnp.log(sums) - sums).sum(where=moving.any(1, keepdims=True))
        of_gammas = (shape * gammas - rate * jnp.exp(gammas)).sum(where=learnt)
        return gammas, logs, of_sums + of_gammas + (masses * logs + slopes).sum(where=moving)

    def log_density(z: Float[Array, " coordinates"]) -> Float[Array, ""]:
        gammas, logs, log_prior = values(z)
        log_masses = gammas[:, None] + jnp.pad(jnp.where(served, logs[parent], 0), [(0, 0), (1, 0)])
        terms = log_rising(log_masses, customers)
        return log_prior + terms[:, 1:].sum() - terms[:, 0].sum()

    z = jnp.zeros(days + nodes * slots)
    step = tuning.step_sizes(state, model)[tuning.PARENTS]
    size = step * (0.5 + random.uniform(random.fold(random.branch(key, "jitter"), 0)))
    moved, info = hmc.build_kernel()(
        random.as_jax_keys(random.fold(random.branch(key, "trajectory"), 0)),
        hmc.init(z, log_density),
        log_density,
        size,
        jnp.ones_like(z),
        model.schedule.parent_steps,
    )
    gammas, logs, _ = values(moved.position)
    weights = weights._replace(dishes=jnp.where(moving, logs, weights.dishes))
    state = state._replace(
        weights=(*state.weights[:-2], weights, state.weights[-1]),
        log_concentrations=(*state.log_concentrations[:-1], gammas),
    )
    chance = info.acceptance_rate
    return tuning.adapt(state, model, tuning.PARENTS, chance, _TARGET_ACCEPTANCE), chance
