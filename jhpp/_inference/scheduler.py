"""Chains run side by side, and pass the same epochs on the way, where a fit can be cut."""

import os
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import NamedTuple

from jhpp._inference.chain import Chain
from jhpp._inference.run_state import Draws, Snapshot, join
from jhpp._poisson.fitting.problem import SplitProblem
from jhpp._utils.process_group import ProcessGroup
from jhpp._utils.progress import progress_for

_LEAD = 2
"""How many cuts a chain may be ahead of the slowest, so that no core waits."""

Stage = tuple[Snapshot, Draws | None]


class SyncPoint(NamedTuple):
    """Every chain at one epoch, still on its devices, and the draws since the last cut."""

    epoch: int
    snapshots: tuple[Snapshot, ...]
    draws: Draws | None


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cuts(
    chains: Sequence[Chain], stop: int, progress: bool, opening: str
) -> Generator[SyncPoint, None, None]:
    """Take every chain to epoch `stop`. The clock spaces the cuts, which changes no draw."""
    first, problem = chains[0].epoch, chains[0].problem
    warmup = int(problem.model.warmup)
    if isinstance(problem, SplitProblem):
        rounds = _one_by_one(chains, stop, problem.split.world)
    else:
        rounds = _side_by_side(chains, stop)
    shown = progress_for((stop - first) * len(chains), progress and stop > first, opening)
    with closing(shown), closing(rounds):
        for epoch, stages in rounds:
            draws = [kept for _, kept in stages if kept is not None]
            yield SyncPoint(
                epoch, tuple(stage[0] for stage in stages), join(draws, 0) if draws else None
            )
            phase = "warming up" if epoch < warmup else "sampling"
            shown.show((epoch - first) * len(chains), phase)


def _stage(chain: Chain, epoch: int) -> Stage:
    chain.run_to(epoch)
    draws = chain.take_draws() if chain.has_draws else None
    return Snapshot(chain.state, chain.method.precise), draws


def _one_by_one(
    chains: Sequence[Chain], stop: int, world: ProcessGroup
) -> Generator[tuple[int, list[Stage]], None, None]:
    """A split chain takes all the devices, and every process must call them in the same order."""
    while chains[0].epoch < stop:
        epoch = min(stop, chains[0].epoch + int(world.max(chains[0].stride)))
        yield epoch, [_stage(chain, epoch) for chain in chains]


def _side_by_side(
    chains: Sequence[Chain], stop: int
) -> Generator[tuple[int, list[Stage]], None, None]:
    epochs, ahead = deque[int](), {chain: deque[Stage]() for chain in chains}
    running: dict[Future[Stage], Chain] = {}
    workers = min(len(chains), cores())
    pool = ThreadPoolExecutor(workers, "jhpp-chain")

    def start_more() -> None:
        idle = [c for c in chains if c not in running.values() and c.epoch < stop]
        for chain in sorted(idle, key=lambda chain: chain.epoch)[: workers - len(running)]:
            if (lead := len(ahead[chain])) < _LEAD:
                if lead == len(epochs):
                    epochs.append(min(stop, chain.epoch + chain.stride))
                running[pool.submit(_stage, chain, epochs[lead])] = chain

    try:
        start_more()
        while running:
            for done in wait(running, return_when=FIRST_COMPLETED).done:
                ahead[running.pop(done)].append(done.result())
            passed = []
            while all(ahead.values()):
                passed.append((epochs.popleft(), [stages.popleft() for stages in ahead.values()]))
            start_more()
            yield from passed
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
