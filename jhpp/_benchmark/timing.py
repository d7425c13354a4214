"""How long a kernel takes to compile, and then to run an epoch of four chains."""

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
"""The paper's epochs of burn-in, and its draws."""


class Kernel(NamedTuple):
    """The arguments of `fit` that choose a kernel."""

    model: str
    sampler: str | None
    coarsen: int | str


class Timing(NamedTuple):
    """One kernel on one device.

    Attributes:
        events: How many trades or events the data has, before any batching.
        start_seconds: To lay the data out, start the chains and find any mode.
        compile_seconds: To compile the kernel, and run its first epoch.
        epoch_ms: For an epoch of all the chains that is discarded, as in warm-up.
        kept_epoch_ms: For one that is kept, with its log likelihoods and their trip to the host.
        projected_protocol_seconds: The paper's 11,000 epochs at those rates, which are not run.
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
    """Run each kind of epoch for about this many seconds. `method` is the `chain_method`."""
    kind, began = MODELS[kernel.model], time.perf_counter()
    chosen: dict[str, Any] = kernel._asdict() | {"precision": None, "chain_method": method}
    settings = Settings(CHAINS, _NEVER, 1, 0, component_step="slice", hierarchical=True, **chosen)
    with _without_kept_kernels():
        options = fit_mcmc.Options((device,), SINGLE_PROCESS, None, False)
        model = fit_mcmc.new_model(kind, events, *kind.choose(events, None, settings), options)
        start = model.start()
        chains = chains_of(model.problem(start), model.settings, start.states, model.is_vectorized)
        starting, compiling = time.perf_counter() - began, _run(chains, 1)
        _epoch_seconds(chains, seconds)  # The chains leave their start, and their arrays grow.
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
    """Double a run until it is long enough. One in which a kernel grew and compiled is repeated."""
    epochs = 4  # The HMC move comes once in so many.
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
