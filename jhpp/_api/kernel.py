"""This module defines `kernel`, which gives the paper's model's sampler to blackjax users."""

from dataclasses import replace
from typing import Any

from jhpp._data.events import Events, check_events
from jhpp._data.local_data import LocalData
from jhpp._data.whole_lots import lot_divisor
from jhpp._inference.precision import PRECISIONS
from jhpp._inference.run_state import Settings
from jhpp._jaxext.words import has_64_bits
from jhpp._poisson.fitting.algorithm import Algorithm
from jhpp._poisson.fitting.model import PoissonModel
from jhpp._poisson.model.prior import Prior, as_prior
from jhpp._poisson.setup.capacity import MAX_SLOTS, Capacity, default_capacity
from jhpp._utils.errors import InputError
from jhpp._utils.validation import check_int, one_of


def kernel(
    events: Events,
    prior: Prior | None = None,
    capacity: int = 64,
    sampler: str = "collapsed",
    precision: str = "float32",
    *,
    component_step: str = "slice",
    hierarchical: bool = True,
    table_capacity: int | None = None,
    warmup: int = 0,
) -> Any:
    """Return the sampler of the paper's model as a blackjax algorithm, for a loop of your own.

    One step is one *epoch*, a Gibbs sweep over all the trades and parameters, in the vectorized
    form that suits a GPU. Unlike `fit`, the kernel takes every event as it is, so it neither merges
    bursts of trades into batches nor sets very large trades aside. It also does not check whether
    float32 rounds too coarsely.

    Args:
        events: The days to sample the posterior of, from a reader, from `Events.from_arrays` or
            from `simulate`.
        prior: The prior. The default is `Prior()`.
        capacity: The number of slots in the state for *dishes*, which are the mixture's components.
            It must hold the dishes that an epoch proposes as well as those that serve a trade, so
            give about twice the number that you expect.
        sampler: `"paper"` is the paper's slice sampler, corrected. `"collapsed"` integrates most of
            its auxiliary variables out. `"accelerated"` adds a Hamiltonian move to that. Under your
            own `vmap`, that move is computed in every epoch, even where it is not used.
        precision: `"float32"`, or `"float64"`, which needs
            `jax.config.update("jax_enable_x64", True)` first.
        component_step: How the dishes' parameters are updated, either `"slice"` for slice sampling
            or `"hmc"` for Hamiltonian Monte Carlo.
        hierarchical: Whether to model the hierarchy of stocks and days. False takes a single day as
            a plain Dirichlet process mixture.
        table_capacity: Under `sampler="paper"`, the number of slots for one day's *tables*, which
            are groups of trades that share one draw of a dish. The default is the number that `fit`
            would start with.
        warmup: How many of a chain's first epochs tune the HMC step sizes, up to 200. Discard those
            epochs, as tuning does not preserve the posterior.

    Returns:
        A `blackjax.base.SamplingAlgorithm`, whose `init(key)` returns a state of fixed shape, and
        whose `step(key, state)` returns the next state and an `info`. Both take JAX's own random
        keys, and run under `jit` and `vmap`.

        - `info.n_dishes` is the number of dishes that serve a trade.
        - `info.log_likelihood` is the sum of the days' log likelihoods.
        - `info.overflowed` is True if the epoch needed more slots than the state has. The chain is
          then no longer exact, so start again with a larger capacity.
        - `state.dishes` holds each slot's log α, log β, log r and log τ, and `state.live` says
          which slots are in use.
        - `state.counts` holds the number of each day's trades at each dish.
        - `state.weights` and `state.log_concentrations` hold the log weights and log γ of each
          level of the tree, from the root down to the days.

    Raises:
        InputError: An argument is invalid, or float64 is asked for while JAX's 64-bit types are
            off.

    Examples:
        >>> import jax
        >>> algorithm = jhpp.kernel(jhpp.simulate(days=3, trades=30))
        >>> state = algorithm.init(jax.random.key(0))
        >>> keys = jax.random.split(jax.random.key(1), 20)
        >>> state, info = jax.lax.scan(lambda state, key: algorithm.step(key, state), state, keys)
        >>> print(info.n_dishes.shape, info.overflowed.any())
        (20,) False
    """
    from blackjax.base import SamplingAlgorithm  # blackjax is slow to import.

    check_events("events", events)
    if one_of("precision", precision, PRECISIONS) == "float64" and not has_64_bits():
        raise InputError(
            'precision="float64" needs JAX\'s 64-bit types, or your own jit would round the state. '
            'Call jax.config.update("jax_enable_x64", True) first.'
        )
    settings = Settings(1, warmup, 1, 0, sampler, component_step, hierarchical, precision=precision)
    prior, settings = PoissonModel.choose(events, as_prior(prior), settings)
    settings = replace(settings, lot_divisor=lot_divisor(events))
    model = PoissonModel(LocalData.of(PoissonModel.with_times(events)), prior, settings, ())
    dishes = check_int("capacity", capacity, 1, MAX_SLOTS)
    model.setup.max_dishes = max(dishes // 2, 1)
    if table_capacity is None:
        table_capacity = default_capacity(model.data.trades, model.prior, "paper").tables
    tables = check_int("table_capacity", table_capacity, 1, MAX_SLOTS)
    slots = Capacity(dishes, tables if settings.sampler == "paper" else 0)
    algorithm = Algorithm(model, slots, settings.warmup)
    return SamplingAlgorithm(algorithm.init, algorithm.step)
