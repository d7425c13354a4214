"""NumPyro's NUTS on the model cut off at K dishes, with the indicators summed out.

The root's weights are Dirichlet(γ/K), and all weights are normalised gammas. NUTS is given, free,
one of our converged states as its start, that state's K, and a mass matrix from its counts.
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy import special
from numpyro.infer import NUTS
from scipy.special import betainc

import jhpp
from jhpp._poisson.kernels.gibbs.conditionals import from_mean_precision, to_mean_precision
from jhpp._posterior.export import TIMES

MIN_DRAWS = 100
"""With fewer there is no estimate of the ESS, and the number of draws is taken as its bound."""


def log_gamma_density(x: jax.Array, shape: jax.Array, rate: jax.Array = 1.0) -> jax.Array:
    """Of x, where e^x is gamma."""
    return (shape * (x + jnp.log(rate)) - rate * jnp.exp(x) - special.gammaln(shape)).sum()


def potential_of(events: jhpp.Events, prior: jhpp.Prior):
    t = np.concatenate(events.times).clip(1e-12, 1 - 1e-12)
    sizes, code = np.unique(np.concatenate(events.sizes) - 1.0, return_inverse=True)
    day = np.repeat(np.arange(len(events)), [len(times) for times in events.times])
    cells, cell = np.unique(np.column_stack([day, code]), axis=0, return_inverse=True)
    basis, x = np.column_stack([np.log(t), np.log1p(-t)]), sizes[:, None]
    base = np.array([prior.alpha, prior.beta, prior.r, prior.tau]).T[..., None]

    def potential(z: dict[str, jax.Array]) -> jax.Array:
        logs = from_mean_precision(z["dishes"])
        alpha, beta, r, tau = jnp.exp(logs)
        marks = special.gammaln(r + x) - special.gammaln(r) + x * logs[3] - (r + x) * jnp.log1p(tau)
        offsets = jax.nn.log_softmax(z["days"]) - special.betaln(alpha, beta)
        terms = (offsets[cells[:, 0]] + marks[cells[:, 1]])[cell]
        terms += basis @ jnp.stack([alpha - 1, beta - 1])
        gamma = jnp.exp(z["gammas"])
        return -(
            special.logsumexp(terms, 1).sum()
            + log_gamma_density(logs, *base)
            + log_gamma_density(z["days"], gamma[1:, None] * jax.nn.softmax(z["root"]))
            + log_gamma_density(z["root"], gamma[0] / len(alpha))
            + log_gamma_density(z["gammas"][0], *prior.gamma_root)
            + log_gamma_density(z["gammas"][1:], *prior.gamma_day)
        )

    return potential


def start_of(fit: jhpp.Fit) -> tuple[dict, dict]:
    """A position, and its rough variances."""
    state = fit._result.run.states[0]
    live, gammas = slice(state.n_dishes), np.concatenate(state.log_concentrations)
    root, days = (level.dishes[:, live] for level in state.weights)
    counts, dishes = state.counts[:, live], to_mean_precision(state.dishes[live].T)
    n, tables = counts.sum(0) + 2.0, state.n_tables.sum()
    position = {
        "dishes": dishes,
        "days": np.maximum(days + gammas[1:, None], -30),
        "root": root[0] + gammas[0],
        "gammas": gammas,
    }
    information = {
        "dishes": n * np.array([np.exp(dishes[1]) / 4 + 0.25, *np.full((3, len(n)), 0.5)]),
        "days": counts + 0.2,
        "root": tables * np.exp(root[0]) + 1,
        "gammas": np.append(state.n_dishes, state.n_tables) + 1.0,
    }
    return position, jax.tree.map(lambda x: 1 / x, information)


def sample(fit: jhpp.Fit, seconds: float) -> tuple[np.ndarray, float]:
    """The ten quantities in each draw of one chain, and the seconds that it took, compiled."""
    with jax.enable_x64(True):
        position, variances = start_of(fit)
        (start, unravel), potential = ravel_pytree(position), potential_of(fit.events, fit.prior)
        kernel = NUTS(
            potential_fn=lambda z: potential(unravel(z)),
            step_size=0.1,
            inverse_mass_matrix=ravel_pytree(variances)[0],
            adapt_mass_matrix=False,
        )
        state = kernel.init(jax.random.key(0), MIN_DRAWS // 4, start)
        step = jax.jit(lambda state: kernel.sample(state, (), {})).lower(state).compile()
        drawn, began = [], time.process_time()
        while time.process_time() - began < seconds:
            state = step(state)
            z = unravel(state.z)
            alpha, beta = np.exp(from_mean_precision(z["dishes"]))[:2, :, None]
            weights = jax.nn.softmax(jnp.stack([z["root"], z["days"][0]]))
            drawn.append(np.ravel(weights @ betainc(alpha, beta, TIMES)))
        return np.array(drawn), time.process_time() - began
