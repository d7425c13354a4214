"""This module times how long a kernel takes to compile, and to run an epoch of four chains."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax

from jhpp._api.models import MODELS
from jhpp._data.events import Events
from jhpp._inference import fit_mcmc
from jhpp._inference.chain import Chain, chains_of
from jhpp._inference.run_state import Settings
from jhpp._inference.scheduler import sync_points
from jhpp._utils.process_group import SINGLE_PROCESS

CHAINS = 4
_NEVER = 10**9
_PROTOCOL = 1000, 10_000
"""The paper runs this many epochs of burn-in, and then keeps this many draws."""


class Kernel(NamedTuple):
    """These arguments of `fit` choose which kernel is compiled."""

    model: str
    sampler: str | None
    coarsen: int | str


class Timing(NamedTuple):
    """These are the timings of one kernel on one device.

    Attributes:
        events: The number of trades or events in the data, before any batching.
        start_seconds: The time to lay out the data, start the chains and find any posterior mode.
        compile_seconds: The time to compile the kernel and run its first epoch.
        epoch_ms: The time for all the chains to run an epoch that is discarded, as in warm-up.
        kept_epoch_ms: The time for an epoch that is kept as a draw, which includes computing its
            log likelihoods and copying them to the host.
        projected_protocol_seconds: The time that the paper's 11,000 epochs would take at those
            rates. They are not run.
    """

    data: str
    events: int
    model: str
    sampler: str | None
    coarsen: int | str
    device: str
    chain_method: str
    precision: str
    start_seconds: float
    compile_seconds: float
    epoch_ms: float
    kept_epoch_ms: float
    projected_protocol_seconds: float


def time_kernel(
    name: str, events: Events, kernel: Kernel, device: Any, method: str | None, seconds: float
) -> Timing:
    """Time a kernel, running discarded and kept epochs for about `seconds` seconds each.

    `method` is the `chain_method`.
    """
    kind, began = MODELS[kernel.model], time.perf_counter()
    chosen: dict[str, Any] = kernel._asdict() | {"precision": None, "chain_method": method}
    settings = Settings(CHAINS, _NEVER, 1, 0, component_step="slice", hierarchical=True, **chosen)
    with _without_kept_kernels():
        options = fit_mcmc.Options((device,), SINGLE_PROCESS, None, False)
        model = fit_mcmc.new_model(kind, events, *kind.choose(events, None, settings), options)
        start = model.start()
        chains = chains_of(model.problem(start), model.settings, start.states, model.is_vectorized)
        starting, compiling = time.perf_counter() - began, _run(chains, 1)
        # This first run is not timed. It lets the chains leave their start and grow their arrays.
        _epoch_seconds(chains, seconds)
        discarded = _epoch_seconds(chains, seconds)
        for chain in chains:
            chain.warmup = chain.epoch
        _run(chains, 1)
        kept = _epoch_seconds(chains, seconds)
    return Timing(
        name,
        model.data.trades,
        kernel.model,
        model.settings.sampler,
        kernel.coarsen,
        device.device_kind,
        "vectorized" if model.is_vectorized else "parallel",
        model.settings.precision,
        starting,
        compiling,
        1e3 * discarded,
        1e3 * kept,
        _PROTOCOL[0] * discarded + _PROTOCOL[1] * kept,
    )


def _run(chains: Sequence[Chain], epochs: int) -> float:
    began = time.perf_counter()
    for _ in sync_points(chains, chains[0].epoch + epochs, False, ""):
        pass
    return time.perf_counter() - began


def _epoch_seconds(chains: Sequence[Chain], seconds: float) -> float:
    """Return the seconds per epoch, doubling the run until it lasts over half of `seconds`.

    A run in which the arrays grew is repeated, because its time includes compiling.
    """
    epochs = 4  # The HMC move runs once in every four epochs.
    while True:
        shapes = _shapes(chains)
        spent = _run(chains, epochs)
        if shapes == _shapes(chains):
            if spent > seconds / 2:
                return spent / epochs
            epochs *= 2


def _shapes(chains: Sequence[Chain]) -> list[Any]:
    return [jax.tree.map(lambda x: x.shape, chain.state) for chain in chains]


@contextmanager
def _without_kept_kernels() -> Iterator[None]:
    name = "jax_enable_compilation_cache"
    before = jax.config.values[name]
    jax.clear_caches()
    jax.config.update(name, False)
    try:
        yield
    finally:
        jax.config.update(name, before)
