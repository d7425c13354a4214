"""Run the chains to their end, with checkpoints. Ctrl-C keeps the draws so far."""

import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

from jhpp._inference.chain import chains_of
from jhpp._inference.checkpoint import Checkpoint
from jhpp._inference.model import Model
from jhpp._inference.problem import Problem
from jhpp._inference.result import Result
from jhpp._inference.run_state import Run
from jhpp._inference.scheduler import SyncPoint, sync_points
from jhpp._inference.stopping import RunLength
from jhpp._posterior import diagnostics
from jhpp._utils.errors import InputError
from jhpp._utils.interrupts import Interrupts


class _Progress(NamedTuple):
    """This holds a run and its newer draws. It is replaced whole, so Ctrl-C cannot corrupt it."""

    run: Run
    point: SyncPoint | None = None
    condensed: tuple[Any, ...] = ()

    def after(self, model: Model, point: SyncPoint, length: RunLength) -> "_Progress":
        condensed = self.condensed
        if point.batch is not None:
            condensed += (model.condense(self.run, point.batch, point.epoch, length),)
        return _Progress(self.run, point._replace(batch=None), condensed)

    def collected(self, model: Model, problem: Problem) -> "_Progress":
        """Return the progress with the newer draws and the chains' states moved into the run."""
        if self.point is None:
            return self
        states = problem.fetch_all(self.point.states)
        return _Progress(replace(model.append(self.run, self.condensed), states=states))


def drive(
    model: Model,
    start: Run,
    lengths: Sequence[RunLength],
    until_converged: bool,
    checkpoint: Checkpoint,
    progress: bool,
) -> Result:
    """Run to the first length, or if `until_converged`, to each in turn until one is enough."""
    chains = chains_of(model.problem(start), start.settings, start.states, model.is_vectorized)
    problem, world = chains[0].problem, model.data.world
    lengths = [x for x in lengths if x.warmup >= start.settings.warmup and x.epochs >= start.epoch]
    now, opening = _Progress(start), "compiling"
    try:
        with Interrupts(world) as interrupts:
            for length in lengths:
                now = _Progress(model.for_length(now.run, length))
                for chain in chains:
                    chain.warmup, chain.thin = length.warmup, length.thin
                with closing(sync_points(chains, length.epochs, progress, opening)) as points:
                    for point in points:
                        now = now.after(model, point, length)
                        interrupts.heed()
                        if point.epoch == length.epochs or checkpoint.is_due():
                            with interrupts.held_back():
                                now = now.collected(model, problem)
                                _write(checkpoint, now.run, point.epoch == length.epochs)
                result = Result(type(model), now.run)
                if not until_converged:
                    break
                if world.max(result.verdict.is_enough or result.failure is not None):
                    break
                worst = diagnostics.worst(result.diagnostics)
                opening = f"R-hat {worst.rhat:.3f} and {worst.ess:,.0f} effective draws so far"
    except KeyboardInterrupt:
        run = now.collected(model, problem).run
        _write(checkpoint, run, has_ended=True)
        if not len(run.epochs):
            raise
        return Result(type(model), run, interrupted=True)
    return result


def _write(checkpoint: Checkpoint, run: Run, has_ended: bool) -> None:
    """Write a checkpoint. If the run has ended, a failure only warns, so that no draws are lost."""
    try:
        checkpoint.write(run)
    except (OSError, InputError) as error:
        if not has_ended:
            raise
        warnings.warn(f"The checkpoint lacks the fit's last draws. {error}", stacklevel=2)
