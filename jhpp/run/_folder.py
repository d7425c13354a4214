"""These functions read and change a fit's folder, so that a kill or a mistake cannot damage it.

The folder holds either `fit.nc` or `forecaster.nc`. The state before the last change is kept as
`fit.previous.nc`, and a state that was undone as `fit.undone.nc`, and likewise for a forecaster.
"""

import filecmp
import os
import shutil
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

import jhpp
from jhpp._api.fit import result_of
from jhpp._api.forecaster import cache_of
from jhpp._data.session import MINUTE
from jhpp._utils.files import part_of, replace_file, replacing
from jhpp._utils.interrupts import Interrupts
from jhpp._utils.process_group import SINGLE_PROCESS, ProcessGroup
from jhpp.run._curves import write_curves

LOCK, CURVES = ".fit.lock", "curves.csv"
KINDS = ("fit", "forecaster")
USUAL_BINS = 15 * MINUTE

Saved = jhpp.Fit | jhpp.Forecaster


class NotConverged(Exception):
    """The fit has not converged, and the command was given `--require-converged`."""


def check_verdict(saved: Saved, arguments: Namespace) -> None:
    """Raise `NotConverged` if convergence is required and lacking. A forecaster always passes."""
    if "require_converged" in arguments and isinstance(saved, jhpp.Fit) and not saved.converged:
        raise NotConverged(result_of(saved).verdict.text)


def make_folder(folder: Path, flag: str = "--out") -> None:
    """Create the folder and test writing in it, so that a command fails before its work starts."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise jhpp.InputError(
            f"Cannot write in the folder {folder}: {error.strerror}. Give {flag} another path."
        ) from None


def saved_files(folder: Path, rank: int = 0, form: str = "{}.nc") -> dict[str, Path]:
    """Map "fit" and "forecaster" to a process's existing files named as `form`, newest first."""
    paths = {kind: part_of(folder / form.format(kind), rank) for kind in KINDS}
    found = [(kind, path) for kind, path in paths.items() if path.is_file()]
    return dict(sorted(found, key=lambda pair: -pair[1].stat().st_mtime_ns))


def saved_file(folder: Path, world: ProcessGroup = SINGLE_PROCESS) -> Path:
    """Return this process's saved fit or forecaster file, or raise `InputError` if it has none."""
    if not (found := saved_files(folder, world.rank)):
        name = part_of(folder / "fit.nc", world.rank).name
        raise jhpp.InputError(f"{folder} holds no {name}. Give a folder that `jhpp fit` wrote.")
    return next(iter(found.values()))


@contextmanager
def locked(folder: Path, world: ProcessGroup) -> Iterator[None]:
    """Hold the folder's lock, after waiting for any other command that is changing the fit.

    The operating system releases the lock if the process is killed.
    """
    lock = FileLock(part_of(folder / LOCK, world.rank))
    # The processes lock in order of rank, so that two runs cannot deadlock. A folder that cannot be
    # written is not locked, since saving to it will raise a clearer error.
    for rank in range(world.size):
        if rank == world.rank and os.access(folder, os.W_OK | os.X_OK):
            try:
                lock.acquire(blocking=False)
            except Timeout:
                print(f"jhpp: waiting for another run that is changing {folder}", file=sys.stderr)
                lock.acquire()
        world.gather(rank)
    try:
        _settle(folder, world.rank)
        yield
    finally:
        lock.release()


def write_saved(
    saved: Saved, folder: Path, world: ProcessGroup, widths: Sequence[int]
) -> list[Path]:
    """Save a fit and its curves, or a forecaster, and return the paths written.

    The forecaster is first learned for bins of each of these widths, in nanoseconds, and saved in
    the same file. The file is saved even if that fails, because a forecast can do the learning
    again.
    """
    path = part_of(folder / f"{KINDS[isinstance(saved, jhpp.Forecaster)]}.nc", world.rank)
    with Interrupts(world) as interrupts, interrupts.held_back(), world.fail_together():
        try:
            for width in widths if world.rank == 0 else ():
                with suppress(jhpp.InputError):
                    cache_of(saved).learnt(width)
        finally:
            _save(saved, path, world.rank)
        return [path, *(mend_curves(saved, folder) if world.rank == 0 else ())]


def mend_curves(saved: Saved, folder: Path) -> list[Path]:
    """Rewrite a fit's `curves.csv`, or remove it for a forecaster. Return the paths written."""
    if isinstance(saved, jhpp.Forecaster):
        (folder / CURVES).unlink(missing_ok=True)
        return []
    write_curves(saved, folder / CURVES)
    return [folder / CURVES]


def undo(folder: Path, world: ProcessGroup) -> Saved:
    """Restore and return the state before the last change. The undone state is kept in a file."""
    with world.fail_together():
        if not (earlier := saved_files(folder, world.rank, "{}.previous.nc")):
            raise jhpp.InputError(
                f"{folder} has no earlier state. Only the last change can be undone."
            )
        kind, previous = next(iter(earlier.items()))
        saved = jhpp.load(previous)
    present = saved_files(folder, world.rank)
    for own, path in present.items():
        _copy(path, part_of(folder / f"{own}.undone.nc", world.rank))
    replace_file(previous, part_of(folder / f"{kind}.nc", world.rank).resolve())
    for own in present.keys() - {kind}:
        present[own].unlink()
    if world.rank == 0:
        mend_curves(saved, folder)
    return saved


def _save(saved: Saved, path: Path, rank: int) -> None:
    """Save to `path`. If that fails, save to a temporary folder, and name it in the error."""
    folder, present = path.parent, saved_files(path.parent, rank)
    try:
        for kind, old in present.items():
            _copy(old, part_of(folder / f".{kind}.outgoing.nc", rank))
        saved.save(path)
        for old in set(present.values()) - {path}:
            old.unlink()
    except (OSError, jhpp.InputError) as error:
        with suppress(OSError):
            saved.save(spare := Path(tempfile.mkdtemp(prefix="jhpp-")) / path.name)
            raise jhpp.InputError(f"{error} The fit is safe in {spare}.") from None
        raise
    finally:
        _settle(folder, rank)


def _settle(folder: Path, rank: int) -> None:
    """Finish or roll back a save, which may have been interrupted.

    A save first copies the old state to an "outgoing" file. That copy becomes the previous state if
    a new state was written, and is deleted otherwise.
    """
    for kind, copy in saved_files(folder, rank, ".{}.outgoing.nc").items():
        path = part_of(folder / f"{kind}.nc", rank)
        if path.is_file() and (path.samefile(copy) or filecmp.cmp(path, copy, shallow=False)):
            copy.unlink()
            continue
        for older in saved_files(folder, rank, "{}.previous.nc").values():
            older.unlink()
        replace_file(copy, part_of(folder / f"{kind}.previous.nc", rank))


def _copy(source: Path, target: Path) -> None:
    """Copy a file as a hard link, which takes no space, or in full where hard links fail."""
    target.unlink(missing_ok=True)
    try:
        target.hardlink_to(source.resolve())
    except OSError:
        with replacing(target, like=source) as file, source.open("rb") as old:
            shutil.copyfileobj(old, file)
