"""Take a fit from where it stands to its end, and keep what there is if it is interrupted."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from jhpp._inference.chain import Chain
from jhpp._inference.checkpoint import Checkpoint
from jhpp._inference.problem import Problem
from jhpp._inference.run_state import DayWeights, Draws, Result
from jhpp._inference.scheduler import SyncPoint, cuts
from jhpp._inference.stopping import RunLength
from jhpp._poisson.fitting import thinning
from jhpp._posterior import diagnostics
from jhpp._posterior.export import posterior_group
from jhpp._utils.interrupts import Interrupts
from jhpp._utils.process_group import ProcessGroup


class Outcome(NamedTuple):
    """A result, and its posterior group if that had to be made on the way."""

    result: Result
    posterior: xr.Dataset | None = None
    interrupted: bool = False


class _RunState(NamedTuple):
    """A result and what has come since. One assignment replaces it, so Ctrl-C finds it whole."""

    result: Result
    cut: SyncPoint | None = None
    portions: tuple[tuple[Draws, DayWeights | None], ...] = ()

    def after(self, cut: SyncPoint, length: RunLength) -> "_RunState":
        portions = self.portions
        if cut.draws is not None:
            portions += (thinning.portion(self.result, cut.draws, cut.epoch, length),)
        return _RunState(self.result, cut._replace(draws=None), portions)

    def settled(self, problem: Problem) -> "_RunState":
        if self.cut is None:
            return self
        snapshots = tuple(x._replace(state=problem.fetch(x.state)) for x in self.cut.snapshots)
        return _RunState(
            replace(thinning.extended(self.result, self.portions), snapshots=snapshots)
        )


def carry_on(
    start: Result,
    problem: Problem,
    lengths: Sequence[RunLength],
    until_agreed: bool,
    checkpoint: Checkpoint,
    world: ProcessGroup,
    progress: bool,
) -> Outcome:
    """Run to the first length, or to each in turn until the chains agree or the lengths end."""
    chains = [Chain(problem, start.settings, *snapshot) for snapshot in enumerate(start.snapshots)]
    lengths = [length for length in lengths if length.warmup >= start.settings.warmup]
    standing, opening = _RunState(start), "compiling"
    try:
        with Interrupts(world) as interrupts:
            for length in lengths:
                standing = _RunState(thinning.for_length(standing.result, length))
                for chain in chains:
                    chain.keep(length.warmup, length.thin)
                with closing(cuts(chains, length.epochs, progress, opening)) as coming:
                    for cut in coming:
                        standing = standing.after(cut, length)
                        interrupts.heed()
                        if cut.epoch == length.epochs or checkpoint.is_due():
                            with interrupts.held_back():
                                standing = standing.settled(problem)
                                checkpoint.write(standing.result)
                if not until_agreed:
                    break
                posterior = posterior_group(standing.result)
                worst = diagnostics.worst(diagnostics.diagnose(standing.result, posterior))
                if world.max(worst.is_enough) or length is lengths[-1]:
                    return Outcome(standing.result, posterior)
                opening = f"R-hat {worst.rhat:.3f} and {worst.ess:,.0f} effective draws so far"
    except KeyboardInterrupt:
        result = standing.settled(problem).result
        checkpoint.write(result)
        if not len(result.epochs):
            raise
        return Outcome(result, interrupted=True)
    return Outcome(standing.result)
