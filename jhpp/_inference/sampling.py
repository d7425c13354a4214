"""Take a fit from where it stands to its end, and keep what there is if it is interrupted."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from jhpp._inference import keeping
from jhpp._inference.chain import Chain
from jhpp._inference.checkpoint import Checkpoint
from jhpp._inference.problem import Problem
from jhpp._inference.rounds import Cut, cuts
from jhpp._inference.stopping import Length
from jhpp._interrupts import Interrupts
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
    until_agreed: bool,
    checkpoint: Checkpoint,
    team: Team,
    progress: bool,
) -> Outcome:
    """Run to the first length, or to each in turn until the chains agree or the lengths end."""
    chains = [Chain(problem, start.settings, *snapshot) for snapshot in enumerate(start.snapshots)]
    lengths = [length for length in lengths if length.warmup >= start.settings.warmup]
    standing, opening = _Standing(start), "compiling"
    try:
        with Interrupts(team) as interrupts:
            for length in lengths:
                standing = _Standing(keeping.for_length(standing.result, length))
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
                if team.max(worst.is_enough) or length is lengths[-1]:
                    return Outcome(standing.result, posterior)
                opening = f"R-hat {worst.rhat:.3f} and {worst.ess:,.0f} effective draws so far"
    except KeyboardInterrupt:
        result = standing.settled(problem).result
        checkpoint.write(result)
        if not len(result.epochs):
            raise
        return Outcome(result, interrupted=True)
    return Outcome(standing.result)
