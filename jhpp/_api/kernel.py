"""`kernel`: the epoch of the paper's model as a blackjax algorithm."""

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
    """Give the vectorized epoch of the paper's model, to run in a loop of your own.

    Every one of these events is taken as it is, with no batches and no blocks set aside.

    Args:
        events: The days, as for `fit`.
        prior: The default is `Prior()`.
        capacity: The slots for dishes. It must hold those that an epoch tries as well as those
            that serve a trade, so give about twice the dishes that you expect.
        sampler: `"collapsed"`, `"accelerated"` or `"paper"`.
        precision: `"float32"`, or `"float64"` once JAX's 64-bit types are enabled.
        component_step: How the dishes' parameters move: `"slice"` or `"hmc"`.
        hierarchical: False takes one day as a plain Dirichlet process.
        table_capacity: Under the paper's sampler, the slots for one day's tables. The default is
            that of a fit.
        warmup: How many of a state's first epochs tune the HMC step sizes, up to 200. Discard
            those, as they do not keep the posterior.

    Returns:
        A `blackjax.base.SamplingAlgorithm`. Its `init(key)` gives a state of fixed shape. Its
        `step(key, state)` runs one epoch, and gives the next state and an info with `n_dishes`,
        `log_likelihood` and `overflowed`. Both run under `jit` and `vmap`, and take JAX's own keys.
        If `overflowed` is ever true, the capacity was too small and the chain is not exact.

    Examples:
        >>> algorithm = jhpp.kernel(jhpp.simulate(days=3, trades=30))
        >>> state = algorithm.init(jax.random.key(0))
        >>> state, info = algorithm.step(jax.random.key(1), state)
    """
    from blackjax.base import SamplingAlgorithm  # slow to import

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
