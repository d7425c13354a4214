"""This module runs chains side by side, through common epochs at which a fit can save or stop."""

from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any, NamedTuple

from tqdm import tqdm

from jhpp._inference.chain import Chain
from jhpp._inference.run_state import Batch, join
from jhpp._utils.process_group import ProcessGroup
from jhpp._utils.threads import cores

_LEAD = 2
"""A chain may run this many sync points ahead of the slowest chain, so that no core waits."""

Stage = tuple[Any, Batch | None]
"""A stage is one chain's state at a sync point, with its draws since the previous one."""


class SyncPoint(NamedTuple):
    """This holds all the chains' states at one epoch, on their devices, and their new draws."""

    epoch: int
    states: tuple[Any, ...]
    batch: Batch | None


def sync_points(
    chains: Sequence[Chain], stop: int, progress: bool, opening: str
) -> Generator[SyncPoint, None, None]:
    """Run every chain to epoch `stop`, and yield the sync points on the way.

    The points are spaced by elapsed time, which changes no draw.
    """
    first, problem = chains[0].epoch, chains[0].problem
    if problem.world is not None:
        rounds = _one_by_one(chains, stop, problem.world)
    else:
        rounds = _side_by_side(chains, stop)
    count = sum(chain.width for chain in chains)
    total = (stop - first) * count
    shown = tqdm(desc=opening, total=total, unit="epoch", mininterval=1, disable=not progress)
    with shown, closing(rounds):
        for turn, (epoch, stages) in enumerate(rounds):
            if turn == 0:
                shown.unpause()  # The time spent compiling must not count toward the time left.
            draws = [kept for _, kept in stages if kept is not None]
            yield SyncPoint(
                epoch, tuple(stage[0] for stage in stages), join(draws, 0) if draws else None
            )
            phase = "warming up" if epoch < chains[0].warmup else "sampling"
            shown.set_description_str(phase, refresh=False)
            shown.update((epoch - first) * count - shown.n)


def _stage(chain: Chain, epoch: int) -> Stage:
    return chain.run_to(epoch).state, chain.take_batch()


def _one_by_one(
    chains: Sequence[Chain], stop: int, world: ProcessGroup
) -> Generator[tuple[int, list[Stage]], None, None]:
    """Advance the chains in turn.

    A sharded chain uses all the devices, and every process must run the chains in the same order.
    """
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
