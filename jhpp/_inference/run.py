"""All the chains of a fit, on all the cores."""

import os
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import xarray as xr

from jhpp._data import Events
from jhpp._inference.capacity import Capacity, usual_capacity, with_capacity
from jhpp._inference.chain import Chain, chain_seeds
from jhpp._inference.plan import Plan, usual_plan
from jhpp._inference.problem import build_problem
from jhpp._inference.progress import progress_for
from jhpp._inference.start import first_state
from jhpp._inference.stopping import doubling_lengths, still_kept
from jhpp._model.prior import Prior
from jhpp._model.tree import Tree
from jhpp._posterior import diagnostics
from jhpp._posterior.groups import posterior_group
from jhpp._posterior.result import Draws, Result, Settings, Snapshot, join
from jhpp._sampler.menus import SHARPEST_IN_FLOAT32
from jhpp._sampler.state import State


def start_chains(
    events: Events,
    prior: Prior,
    settings: Settings,
    capacity: Capacity | None = None,
    block_shape: tuple[int, int] | None = None,
    plan: Plan | None = None,
) -> list[Chain]:
    """New chains. The last three arguments are chosen from the data unless they are given."""
    tree, sampler = Tree.of(events.groups, settings.hierarchical), settings.sampler
    plan = plan or usual_plan(events, prior, sampler)
    problem = build_problem(events, prior, tree, settings.warmup, plan, block_shape)
    rngs = [chain_seeds(settings.seed, index)[1] for index in range(settings.chains)]
    most = None if capacity is None else capacity.dishes
    states = [first_state(rng, events, prior, tree, sampler, plan, most) for rng in rngs]
    dishes = max(int(state.n_dishes) for state in states)
    capacity = capacity or usual_capacity(len(problem.places), prior, sampler, dishes)
    starts = [Snapshot(with_capacity(s, capacity), _needs_precision(s, plan)) for s in states]
    return [Chain(problem, settings, *start) for start in enumerate(starts)]


def _needs_precision(start: State, plan: Plan) -> bool:
    """Turning to float64 later means compiling again, which a glide makes slow."""
    sharpest = np.exp(start.dishes[:, :2]).sum(1).max(initial=0)
    return plan.fineness is not None or bool(2 * sharpest > SHARPEST_IN_FLOAT32)


def sample(events: Events, prior: Prior, settings: Settings, draws: int, progress: bool) -> Result:
    chains = start_chains(events, prior, settings)
    kept = run_chains(chains, settings.warmup + draws * settings.thin, progress)
    return Result(events, prior, settings, kept, tuple(chain.snapshot() for chain in chains))


def sample_enough(
    events: Events, prior: Prior, settings: Settings, progress: bool
) -> tuple[Result, xr.Dataset]:
    """Double the chains' length until they agree, or reach the cap. `settings.warmup` is unused.

    The result is the one that `sample` gives for the last length. Its posterior group comes too.
    """
    plan = usual_plan(events, prior, settings.sampler)
    lengths = doubling_lengths(sum(map(len, events.times)), plan, settings.thin)
    chains = start_chains(events, prior, settings, plan=plan)
    earlier, opening = list[Draws](), "compiling"
    for length, longer in zip_longest(lengths, lengths[1:]):
        for chain in chains:
            chain.keep(length.warmup, length.thin)
        kept = join([*earlier, run_chains(chains, length.epochs, progress, opening)], 1)
        used = replace(settings, warmup=length.warmup, thin=length.thin, cap=lengths[-1].epochs)
        result = Result(events, prior, used, kept, tuple(chain.snapshot() for chain in chains))
        posterior = posterior_group(result)
        worst = diagnostics.worst(diagnostics.diagnose(result, posterior))
        if longer is None or worst.is_enough:
            break
        earlier = [still_kept(kept, length, longer)]
        opening = f"R-hat {worst.rhat:.3f} and {worst.ess:,.0f} effective draws so far"
    return result, posterior


def resume(result: Result, draws: int, progress: bool) -> Result:
    settings = result.settings
    plan = usual_plan(result.events, result.prior, settings.sampler)
    problem = build_problem(result.events, result.prior, result.tree, settings.warmup, plan)
    chains = [Chain(problem, settings, *start) for start in enumerate(result.snapshots)]
    kept = run_chains(chains, chains[0].epoch + draws * settings.thin, progress)
    snapshots = tuple(chain.snapshot() for chain in chains)
    return replace(result, draws=join([result.draws, kept], 1), snapshots=snapshots)


def run_chains(
    chains: Sequence[Chain], stop: int, progress: bool, opening: str = "compiling"
) -> Draws:
    """Take every chain to epoch `stop`. They take turns, so that they finish together."""
    first, warmup = sum(chain.epoch for chain in chains), int(chains[0].problem.model.warmup)
    shown = progress_for(stop * len(chains) - first, progress, opening)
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
