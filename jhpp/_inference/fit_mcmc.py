"""A fit from its start, from where it stopped, or with more days."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from jhpp._data.events import Events
from jhpp._data.merge import merge_events
from jhpp._data.tree import Tree
from jhpp._inference import memory
from jhpp._inference.chain import Chain, chain_seeds
from jhpp._inference.checkpoint import (
    Checkpoint,
    CheckpointFile,
    digest_of_chains,
    digest_of_events,
)
from jhpp._inference.devices import Devices
from jhpp._inference.driver import Outcome, carry_on
from jhpp._inference.local_data import LocalData
from jhpp._inference.run_state import Draws, Result, Settings, Snapshot, join, no_draws
from jhpp._inference.scheduler import cuts
from jhpp._inference.stopping import RunLength, doubling_lengths
from jhpp._poisson.fitting.problem import build_problem
from jhpp._poisson.kernels.gibbs.logits import SHARPEST_IN_FLOAT32
from jhpp._poisson.kernels.state import State
from jhpp._poisson.model.prior import Prior
from jhpp._poisson.setup.capacity import Capacity, default_capacity, with_capacity
from jhpp._poisson.setup.init import initial_state
from jhpp._poisson.setup.plan import Plan, default_plan
from jhpp._poisson.setup.warm_start import warm_start
from jhpp._utils.errors import InputError
from jhpp._utils.process_group import SINGLE_PROCESS, ProcessGroup


class Options(NamedTuple):
    """How a fit is run. None of it changes the draws, but for the rounding of sums over devices."""

    devices: Devices
    world: ProcessGroup
    checkpoint: Any
    progress: bool


def sample(
    events: Events, prior: Prior, settings: Settings, draws: int | None, options: Options
) -> Outcome:
    """Without `draws`, the chains double their length, and end as a run of that length would."""
    share = LocalData.of(events, options.world)

    def begin(plan: Plan) -> Result:
        snapshots = first_snapshots(share, prior, settings, plan)
        return _with_no_draws(share, prior, settings, snapshots)

    return _run(share, prior, settings, draws, None, begin, options)


def resume(result: Result, more: int, options: Options) -> Outcome:
    share, draws = LocalData.again(result, options.world), len(result.epochs) + more
    return _run(share, result.prior, result.settings, draws, result, lambda _: result, options)


def update(result: Result, new: Events, warmup: int, draws: int, options: Options) -> Outcome:
    if not result.settings.hierarchical:
        raise InputError("A fit with hierarchical=False has one day. Fit again with it on.")
    if result.part is not None or options.world.size > 1:
        raise InputError(
            "update needs all the trades in one process, and this fit is spread over several. "
            "Fit all the days again."
        )
    share, prior = LocalData.of(merge_events(result.events, new)), result.prior
    settings = replace(result.settings, warmup=warmup, cap=None)
    settings = replace(settings, updates=settings.updates + 1)

    def begin(plan: Plan) -> Result:
        states = [
            warm_start(chain_seeds(settings, index)[1], result, snapshot.state, share, plan)
            for index, snapshot in enumerate(result.snapshots)
        ]
        return _with_no_draws(
            share, prior, settings, _with_room(states, share, prior, settings, plan)
        )

    return _run(share, prior, settings, draws, result, begin, options)


def _run(
    share: LocalData,
    prior: Prior,
    settings: Settings,
    draws: int | None,
    origin: Result | None,
    begin: Callable[[Plan], Result],
    options: Options,
) -> Outcome:
    tree, world = Tree.of(share.events.groups, settings.hierarchical), share.world
    if len(options.devices) > 1 and not tree.parents:
        raise InputError("hierarchical=False has one day, which takes one device. Give devices=1.")
    request = asdict(settings) | {"draws": draws, "prior": asdict(prior)}
    request["warmup"] = draws and settings.warmup
    _refuse_disagreement(request | {"checkpoint": options.checkpoint is not None}, world)
    checkpoint = Checkpoint()
    if options.checkpoint is not None:
        request |= {"data": digest_of_events(share.events)}
        request |= {"start": origin and digest_of_chains(origin)}
        checkpoint = CheckpointFile(options.checkpoint, request, world)

    memory.check(share, tree, settings, draws or 1, options.devices)
    saved, plan = checkpoint.read(), default_plan(share, prior, settings.sampler)
    start = saved or begin(plan)
    lengths = [RunLength(settings.warmup, draws or 0, settings.thin)]
    if draws is None:
        lengths = doubling_lengths(share.trades, plan, settings.thin, len(share.counts))
        if saved is None:
            first = replace(settings, warmup=lengths[0].warmup, cap=lengths[-1].epochs)
            start = replace(start, settings=first)
    memory.check(share, tree, settings, lengths[-1].draws, options.devices, plan, start)
    problem = build_problem(share, prior, tree, start.settings.warmup, plan, options.devices)
    return carry_on(start, problem, lengths, draws is None, checkpoint, world, options.progress)


def _refuse_disagreement(request: dict[str, Any], world: ProcessGroup) -> None:
    first, *others = world.gather_json(request)
    if names := [name for name in first if any(other[name] != first[name] for other in others)]:
        raise InputError(f"The processes differ in {', '.join(names)}. Give them all the same.")


def first_snapshots(
    share: LocalData, prior: Prior, settings: Settings, plan: Plan, capacity: Capacity | None = None
) -> tuple[Snapshot, ...]:
    tree = Tree.of(share.events.groups, settings.hierarchical)
    rngs = [chain_seeds(settings, index)[1] for index in range(settings.chains)]
    most = None if capacity is None else capacity.dishes
    states = [initial_state(rng, share, prior, tree, settings.sampler, plan, most) for rng in rngs]
    return _with_room(states, share, prior, settings, plan, capacity)


def _with_room(
    states: Sequence[State],
    share: LocalData,
    prior: Prior,
    settings: Settings,
    plan: Plan,
    capacity: Capacity | None = None,
) -> tuple[Snapshot, ...]:
    dishes = max(int(state.n_dishes) for state in states)
    capacity = capacity or default_capacity(share.trades, prior, settings.sampler, dishes)
    return tuple(Snapshot(with_capacity(s, capacity), _needs_precision(s, plan)) for s in states)


def _needs_precision(start: State, plan: Plan) -> bool:
    """Turning to float64 later means compiling again, which a glide makes slow."""
    sharpest = np.exp(start.dishes[:, :2]).sum(1).max(initial=0)
    return plan.resolution is not None or bool(2 * sharpest > SHARPEST_IN_FLOAT32)


def _with_no_draws(
    share: LocalData, prior: Prior, settings: Settings, snapshots: tuple[Snapshot, ...]
) -> Result:
    return Result(share.events, prior, settings, no_draws(snapshots), snapshots, part=share.part)


def start_chains(
    events: Events,
    prior: Prior,
    settings: Settings,
    capacity: Capacity | None = None,
    block_shape: tuple[int, int] | None = None,
    plan: Plan | None = None,
    devices: Devices = (),
    world: ProcessGroup = SINGLE_PROCESS,
) -> list[Chain]:
    """Bare chains, for tests and benchmarks. What is not given is chosen from the data."""
    share = LocalData.of(events, world)
    tree = Tree.of(share.events.groups, settings.hierarchical)
    plan = plan or default_plan(share, prior, settings.sampler)
    snapshots = first_snapshots(share, prior, settings, plan, capacity)
    problem = build_problem(share, prior, tree, settings.warmup, plan, devices, block_shape)
    return [Chain(problem, settings, *start) for start in enumerate(snapshots)]


def run_chains(chains: Sequence[Chain], stop: int, progress: bool) -> Draws:
    """The draws of bare chains on their way to epoch `stop`."""
    passed = cuts(chains, stop, progress, "compiling")
    return join([cut.draws for cut in passed if cut.draws is not None], 1)
