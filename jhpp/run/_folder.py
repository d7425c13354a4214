"""A fit's folder: reading it, and writing it so that a kill or a second run does it no harm."""

import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

import jhpp
from jhpp._api.fit import forecasters_of
from jhpp._utils.files import part_of
from jhpp._utils.interrupts import Interrupts
from jhpp._utils.process_group import SINGLE_PROCESS, ProcessGroup
from jhpp.run._cache import keep_compilations
from jhpp.run._curves import write_curves

LOCK = ".fit.lock"


class NotConverged(Exception):
    """A command that was asked to fail on a bad verdict has one."""


def make_folder(folder: Path, flag: str = "--out") -> None:
    """Fail now, and not after the work is done."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise jhpp.InputError(
            f"Cannot write in the folder {folder}: {error.strerror}. Give {flag} another path."
        ) from None


def fit_file(folder: Path, world: ProcessGroup = SINGLE_PROCESS) -> Path:
    """The file of this process, which must be there."""
    if not (path := part_of(folder / "fit.nc", world.rank)).is_file():
        raise jhpp.InputError(
            f"{folder} holds no {path.name}. Give a folder that `jhpp fit` wrote."
        )
    return path


@contextmanager
def locked(folder: Path, world: ProcessGroup) -> Iterator[None]:
    """Wait until no other command is changing the fit. The system lets go of it after a kill."""
    lock = FileLock(part_of(folder / LOCK, world.rank))
    for rank in range(world.size):  # In one order, so that two runs cannot wait for each other.
        if rank == world.rank and os.access(folder, os.W_OK | os.X_OK):  # Or saving will say why.
            try:
                lock.acquire(blocking=False)
            except Timeout:
                print(f"jhpp: waiting for another run that is changing {folder}", file=sys.stderr)
                lock.acquire()
        world.gather(rank)
    try:
        yield
    finally:
        lock.release()


def write_fit(
    fitted: jhpp.Fit, folder: Path, world: ProcessGroup, widths: Sequence[int]
) -> list[Path]:
    """Save it, with its forecasters for bins of these widths, and then its curves.

    The fit is saved whatever becomes of the forecasters, which a forecast can learn again.
    """
    written = [part_of(folder / "fit.nc", world.rank)]
    with Interrupts(world) as interrupts, interrupts.held_back(), world.fail_together():
        try:
            keep_compilations()
            for width in widths if world.rank == 0 else ():
                with suppress(jhpp.InputError):
                    forecasters_of(fitted).learnt(width)
        finally:
            _save(fitted, written[0])
        if world.rank == 0:
            written.append(folder / "curves.csv")
            write_curves(fitted, written[1])
    return written


def _save(fitted: jhpp.Fit, path: Path) -> None:
    """If the fit cannot be saved there, it goes to a temporary folder, which the error names."""
    try:
        fitted.save(path)
    except (OSError, jhpp.InputError) as error:
        with suppress(OSError):
            fitted.save(spare := Path(tempfile.mkdtemp(prefix="jhpp-")) / path.name)
            raise jhpp.InputError(f"{error} The fit is safe in {spare}.") from None
        raise
