"""All the chains of a fit, on all the cores."""

import os
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace

from jhpp._data import Events
from jhpp._inference.capacity import Capacity, usual_capacity, with_capacity
from jhpp._inference.chain import Chain, chain_seeds
from jhpp._inference.problem import build_problem
from jhpp._inference.progress import progress_for
from jhpp._inference.start import first_state
from jhpp._model.prior import Prior
from jhpp._model.tree import Tree
from jhpp._posterior.result import Draws, Result, Settings, Snapshot, join


def start_chains(
    events: Events,
    prior: Prior,
    settings: Settings,
    capacity: Capacity | None = None,
    block_shape: tuple[int, int] | None = None,
) -> list[Chain]:
    """New chains. The capacity and the block's shape are chosen from the data unless given."""
    tree = Tree.of(events.groups, settings.hierarchical)
    problem = build_problem(events, prior, tree, settings.warmup, block_shape)
    capacity = capacity or usual_capacity(len(problem.places), prior, settings.sampler)
    chains = []
    for index in range(settings.chains):
        rng = chain_seeds(settings.seed, index)[1]
        state = first_state(rng, events, prior, tree, settings.sampler, capacity.dishes)
        start = Snapshot(with_capacity(state, capacity), precise=False)
        chains.append(Chain(problem, settings, index, start))
    return chains


def sample(events: Events, prior: Prior, settings: Settings, draws: int, progress: bool) -> Result:
    chains = start_chains(events, prior, settings)
    kept = run_chains(chains, settings.warmup + draws * settings.thin, progress)
    return Result(events, prior, settings, kept, tuple(chain.snapshot() for chain in chains))


def resume(result: Result, draws: int, progress: bool) -> Result:
    settings = result.settings
    problem = build_problem(result.events, result.prior, result.tree, settings.warmup)
    chains = [Chain(problem, settings, *start) for start in enumerate(result.snapshots)]
    kept = run_chains(chains, chains[0].epoch + draws * settings.thin, progress)
    snapshots = tuple(chain.snapshot() for chain in chains)
    return replace(result, draws=join([result.draws, kept], 1), snapshots=snapshots)


def run_chains(chains: Sequence[Chain], stop: int, progress: bool) -> Draws:
    """Take every chain to epoch `stop`. They take turns, so that they finish together."""
    first, warmup = sum(chain.epoch for chain in chains), int(chains[0].problem.model.warmup)
    shown = progress_for(stop * len(chains) - first, progress)
    pool = ThreadPoolExecutor(min(len(chains), _cores()), "jhpp-chain")
    try:
        with closing(shown):
            running = {pool.submit(chain.advance, stop): chain for chain in chains}
            epochs = {chain: chain.epoch for chain in chains}
            while running:
                for chunk in wait(running, return_when=FIRST_COMPLETED).done:
                    chunk.result()
                    chain = running.pop(chunk)
                    epochs[chain] = chain.epoch
                    if chain.epoch < stop:
                        running[pool.submit(chain.advance, stop)] = chain
                phase = "warming up" if min(epochs.values()) < warmup else "sampling"
                shown.show(sum(epochs.values()) - first, phase)
    finally:
        pool.shutdown(cancel_futures=True)
    return join([chain.take_draws() for chain in chains], 0)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
