"""A checkpoint saves an unfinished fit, so that the same call can resume it to the same draws."""

import hashlib
import json
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jhpp._data.events import Events
from jhpp._inference import storage
from jhpp._inference.model import Model
from jhpp._inference.result import Result
from jhpp._inference.run_state import Run
from jhpp._utils.errors import InputError
from jhpp._utils.file_formats import check_netcdf_name
from jhpp._utils.files import as_target, part_of, replace_file
from jhpp._utils.process_group import ProcessGroup

_MIN_SECONDS = 2.0
_WORK_FOR_EACH_WRITE = 10
"""The chains run at least this many times as long as the last write took before the next one, so
writing takes about a tenth of the time at most."""

_DIGESTS = {"data": "other data", "start": "another call of fit, resume or update"}


class Checkpoint:
    """This base class defines the interface of a checkpoint, and saves nothing."""

    def read(self) -> Run | None:
        return None

    def is_due(self) -> bool:
        return False

    def write(self, run: Run) -> None:
        pass


class CheckpointFile(Checkpoint):
    """This checkpoint is kept in a file, along with the request that it belongs to.

    The `request` holds everything that decides the draws. A file that holds a different request is
    never overwritten.

    With several processes, each has its own file, and the job may be killed between their writes.
    Each process therefore writes a second file first, and renames it only once all have written
    theirs. There is then always an epoch that every process has saved.
    """

    def __init__(
        self, path: Any, request: dict[str, Any], model: type[Model], world: ProcessGroup
    ) -> None:
        with world.fail_together():
            path = check_netcdf_name(as_target(path, "checkpoint"))
            self._path = as_target(part_of(path, world.rank), "checkpoint")
        self._next = self._path.with_name(f"{self._path.name}.next")
        self._request = json.loads(json.dumps(request | {"processes": [world.rank, world.size]}))
        self._model, self._world, self._due = model, world, 0.0
        self._holds: list[int] | None = None

    def read(self) -> Run | None:
        world = self._world
        with world.fail_together():
            paths = [self._path] if world.size == 1 else [self._path, self._next]
            found = {path: self._read(path) for path in paths if path.exists()}
        held = world.gather_json([_position(run) for run in found.values()])
        common = [moment for moment in held[0] if all(moment in other for other in held)]
        if not common:
            if world.max(self._path in found):
                raise InputError(
                    f"The processes' checkpoints, such as {self._path}, are missing or are from "
                    "different epochs. Put back the file of each process, or remove them all."
                )
            return None
        self._holds = max(common)
        path = next(path for path in found if _position(found[path]) == self._holds)
        if path != self._path:
            replace_file(path, self._path)
        return found[path]

    def is_due(self) -> bool:
        return bool(self._world.max(time.monotonic() >= self._due))

    def write(self, run: Run) -> None:
        if _position(run) == self._holds:
            return
        began, world = time.monotonic(), self._world
        path = self._next if world.size > 1 else self._path
        with world.fail_together():
            storage.write(Result(self._model, run), path, self._request)
        if world.size > 1:
            replace_file(self._next, self._path)
        self._holds, now = _position(run), time.monotonic()
        self._due = now + max(_MIN_SECONDS, _WORK_FOR_EACH_WRITE * (now - began))

    def _read(self, path: Path) -> Run:
        fix = "It is left as it was. Give another path as the checkpoint, or remove that file."
        try:
            request = storage.read_request(path)
            if request and request | {"data": self._request["data"]} == self._request:
                run = storage.read(path, {self._request["model"]: self._model}).run
                # The digest is recomputed, as file formats before 4 hashed bars differently.
                request["data"] = digest_of_events(run.posterior.events, self._model)
                if request == self._request:
                    return run
        except InputError as error:
            raise InputError(f"Cannot carry on from the checkpoint. {error} {fix}") from None
        if request is None:
            raise InputError(f"{path} is a saved fit, and not a checkpoint. {fix}")
        differences = [
            _DIGESTS.get(name) or f"other settings ({name} was {request.get(name)}, and is {value})"
            for name, value in self._request.items()
            if request.get(name) != value
        ]
        raise InputError(
            f"The checkpoint {path} is from {' and '.join(differences)}. {fix} "
            "To add draws to it, open it with jhpp.load and call resume."
        )


def begun_with(path: Any, world: ProcessGroup) -> dict[str, Any]:
    """Return a checkpoint's request, or an empty one. `CheckpointFile` reports a bad file."""
    with suppress(InputError, OSError):
        return (path and storage.read_request(part_of(as_target(path), world.rank))) or {}
    return {}


def _position(run: Run) -> list[int]:
    """Return a key that orders checkpoints in time.

    The epoch alone is not enough, as a fit that doubles its length saves the same epoch twice.
    """
    return [run.epoch, run.settings.warmup]


def digest_of_events(events: Events, model: type[Model]) -> str:
    names = json.dumps([events.groups, list(map(str, events.dates))])
    sizes = (day for day in events.sizes if day is not None)
    times, volumes = model.with_times(events).times, (day.volume for day in events.bars if day)
    return digest([np.frombuffer(names.encode(), np.uint8), *times, *sizes, *volumes])


def digest(arrays: Iterable[Any]) -> str:
    found = hashlib.sha256()
    for array in map(np.ascontiguousarray, arrays):
        found.update(str(array.shape).encode())
        found.update(array.ravel().data)
    return found.hexdigest()
