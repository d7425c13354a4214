"""This module starts a fit of any model, resumes one, or updates one with more days."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from jhpp._data.events import Events
from jhpp._data.local_data import LocalData
from jhpp._data.whole_lots import lot_divisor
from jhpp._inference.checkpoint import (
    Checkpoint,
    CheckpointFile,
    begun_with,
    digest,
    digest_of_events,
)
from jhpp._inference.devices import Devices
from jhpp._inference.driver import drive
from jhpp._inference.model import Model
from jhpp._inference.result import Result
from jhpp._inference.run_state import Run, Settings
from jhpp._inference.stopping import RunLength
from jhpp._inference.storage import saved_prior, saved_settings
from jhpp._utils.errors import InputError
from jhpp._utils.process_group import ProcessGroup


class Options(NamedTuple):
    """These options say how a fit runs. They change the draws only by rounding across devices."""

    devices: Devices
    world: ProcessGroup
    checkpoint: Any
    progress: bool


def _refuse_disagreement(request: dict[str, Any], world: ProcessGroup) -> None:
    first, *others = world.gather_json(request)
    if names := [name for name in first if any(other[name] != first[name] for other in others)]:
        raise InputError(
            f"The processes differ in {', '.join(names)}. Give every process the same arguments."
        )


def sample(
    model: type[Model],
    events: Events,
    prior: Any,
    settings: Settings,
    draws: int | None,
    options: Options,
) -> Result:
    """Run a new fit. Without `draws`, the chains double their length until they converge."""
    given = new_model(model, events, prior, settings, options)
    return _run(given, given.start, None, draws, options)


def new_model(
    model: type[Model], events: Events, prior: Any, settings: Settings, options: Options
) -> Model:
    """Return the model of a new fit, with its default for a precision or a prior that is None."""
    _refuse_disagreement(saved_settings(settings), options.world)
    settings = replace(settings, lot_divisor=int(options.world.max(lot_divisor(events))))
    data = LocalData.of(model.with_times(events), options.world)
    given = model(data, prior, settings, options.devices)
    if settings.precision is None:
        given.settings = replace(settings, precision=given.default_precision())
    if prior is None:
        given.prior = given.default_prior(begun_with(options.checkpoint, options.world))
    return given


def resume(result: Result, more: int, options: Options) -> Result:
    """Continue a fit, adding `more` draws to each chain."""
    run, old = result.run, result.posterior
    data = LocalData.again(old.events, old.part, options.world)
    model = result.model(data, old.prior, run.settings, options.devices, old)
    return _run(model, lambda: run, run, len(run.epochs) + more, options)


def update(
    result: Result, events: Events, warmup: int | None, draws: int | None, options: Options
) -> Result:
    """Fit this process's current days, starting from an earlier fit.

    If the earlier fit had converged and no length is given, the new one runs until it converges
    too.
    """
    run, data = result.run, LocalData.of(result.model.with_times(events), options.world)
    divisor = max(run.settings.lot_divisor, int(options.world.max(lot_divisor(events))))
    updates = int(options.world.max(run.settings.updates)) + 1
    old, shapes = result.posterior, None
    if old.part is None:
        shapes = result.model(
            LocalData.of(old.events), old.prior, run.settings, (), old
        ).shapes_to_keep()
    settings = replace(run.settings, cap=None, updates=updates, shapes=shapes, lot_divisor=divisor)
    model = result.model(data, old.prior, settings, options.devices, old)
    model.prepare_update(begun_with(options.checkpoint, options.world))
    if (warmup, draws) == (None, None) and options.world.max(result.verdict.is_enough):
        return _run(
            model, lambda: model.warm_start(run), run, None, options, model.update_lengths(run)
        )
    usual = RunLength(*options.world.max(model.update_length(run)).tolist())
    model.settings = replace(
        model.settings, warmup=usual.warmup if warmup is None else warmup, thin=usual.thin
    )
    return _run(model, lambda: model.warm_start(run), run, draws or usual.draws, options)


def _run(
    model: Model,
    begin: Callable[[], Run],
    origin: Run | None,
    draws: int | None,
    options: Options,
    lengths: Sequence[RunLength] = (),
) -> Result:
    """Run the chains from the checkpoint if there is one, and otherwise from `begin()`.

    `origin` is the run that this one resumes or updates, if any. Without `draws`, the run tries
    each of `lengths` in turn, or the model's own lengths if none are given.
    """
    if lengths:
        lengths = [RunLength(*x) for x in options.world.gather_json(lengths)[0]]
        model.settings = replace(model.settings, thin=lengths[0].thin)
    settings = model.settings
    if len(options.devices) > 1 and not model.tree.parents:
        raise InputError(
            "hierarchical=False fits one day, and a day can use only one device. Give devices=1."
        )
    request = saved_settings(settings) | {"draws": draws, "prior": saved_prior(model.prior)}
    request["warmup"] = draws and settings.warmup
    _refuse_disagreement(request | {"checkpoint": options.checkpoint is not None}, options.world)
    checkpoint = Checkpoint()
    if options.checkpoint is not None:
        request |= {"data": digest_of_events(model.data.events, type(model))}
        request |= {"start": origin and digest(model.fingerprint(origin))}
        checkpoint = CheckpointFile(options.checkpoint, request, type(model), options.world)

    model.check_memory(draws or 1)
    saved = checkpoint.read()
    start = saved or begin()
    lengths = (
        [RunLength(settings.warmup, draws, settings.thin)] if draws else lengths or model.lengths()
    )
    if draws is None and saved is None:
        first = replace(settings, warmup=lengths[0].warmup, cap=lengths[-1].epochs)
        start = replace(start, settings=first)
    model.check_memory(lengths[-1].draws, start)
    return drive(model, start, lengths, draws is None, checkpoint, options.progress)
