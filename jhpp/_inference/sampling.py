"""Take a fit from where it stands to its end, and keep what there is if it is interrupted."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from jhpp._inference import keeping
from jhpp._inference.chain import Chain
from jhpp._inference.checkpoint import Checkpoint
from jhpp._inference.problem import Problem
from jhpp._inference.rounds import Cut, cuts
from jhpp._inference.stopping import Length
from jhpp._posterior import diagnostics
from jhpp._posterior.groups import posterior_group
from jhpp._posterior.result import Detail, Draws, Result
from jhpp._team import Team


class Outcome(NamedTuple):
    """A result, and its posterior group if that had to be made on the way."""

    result: Result
    posterior: xr.Dataset | None = None
    interrupted: bool = False


class _Standing(NamedTuple):
    """A result and what has come since. One assignment replaces it, so Ctrl-C finds it whole."""

    result: Result
    cut: Cut | None = None
    portions: tuple[tuple[Draws, Detail | None], ...] = ()

    def after(self, cut: Cut, length: Length) -> "_Standing":
        portions = self.portions
        if cut.draws is not None:
            portions += (keeping.portion(self.result, cut.draws, cut.epoch, length),)
        return _Standing(self.result, cut._replace(draws=None), portions)

    def settled(self, problem: Problem) -> "_Standing":
        if self.cut is None:
            return self
        snapshots = tuple(x._replace(state=problem.fetch(x.state)) for x in self.cut.snapshots)
        return _Standing(replace(keeping.extended(self.result, self.portions), snapshots=snapshots))


def carry_on(
    start: Result,
    problem: Problem,
    lengths: Sequence[Length],
    checkpoint: Checkpoint,
    team: Team,
    progress: bool,
) -> Outcome:
    """Run to each length in turn, until the chains agree or the lengths end."""
    chains = [Chain(problem, start.settings, *snapshot) for snapshot in enumerate(start.snapshots)]
    lengths = [length for length in lengths if length.warmup >= start.settings.warmup]
    standing, opening = _Standing(start), "compiling"
    try:
        with _shared_interrupts(team) as heed_interrupts:
            for length in lengths:
                standing = _Standing(keeping.for_length(standing.result, length))
                for chain in chains:
                    chain.keep(length.warmup, length.thin)
                with closing(cuts(chains, length.epochs, progress, opening)) as coming:
                    for cut in coming:
                        standing = standing.after(cut, length)
                        heed_interrupts()
                        if checkpoint.is_due():
                            standing = standing.settled(problem)
                            checkpoint.write(standing.result)
                standing = standing.settled(problem)
                checkpoint.write(standing.result)
                if length is lengths[-1]:
                    break
                posterior = posterior_group(standing.result)
                worst = diagnostics.worst(diagnostics.diagnose(standing.result, posterior))
                if team.max(worst.is_enough):
                    return Outcome(standing.result, posterior)
                opening = f"R-hat {worst.rhat:.3f} and {worst.ess:,.0f} effective draws so far"
    except KeyboardInterrupt:
        result = standing.settled(problem).result
        checkpoint.write(result)
        if not len(result.epochs):
            raise
        return Outcome(result, interrupted=True)
    return Outcome(standing.result)


@contextmanager
def _shared_interrupts(team: Team) -> Iterator[Callable[[], None]]:
    """Hold back a Ctrl-C in any one process, and raise it in all of them at the same cut."""
    heard: list[int] = []

    def heed() -> None:
        if team.max(len(heard)):
            raise KeyboardInterrupt

    if team.size == 1 or threading.current_thread() is not threading.main_thread():
        yield heed
        return
    usual = signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    try:
        yield heed
    finally:
        signal.signal(signal.SIGINT, usual)
