"""Files are written atomically, so that each appears either whole or not at all."""

import errno
import hashlib
import os
import platform
import stat
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import psutil

from jhpp._utils.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_HOST = hashlib.sha256(platform.node().encode()).hexdigest()[:8]
_SECONDS_TO_WRITE = 3600


def as_path(path: Any, name: str = "path") -> Path:
    """Return the argument called `name` as a path, with ~ expanded."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        found = repr(path) if isinstance(path, str) else f"a {type(path).__name__}"
        raise InputError(f"{name} must be a file's name, not {found}.")
    return Path(os.path.expanduser(path))


def as_target(path: Any, name: str = "path") -> Path:
    """Return the argument called `name` as the path of a file, in a folder that exists."""
    target = as_path(path, name)
    if (target.exists() and not target.is_file()) or not target.parent.is_dir():
        raise InputError(f"Cannot save to {target}. Give a file's name, in a folder that exists.")
    return target


def part_of(path: Path, process: int) -> Path:
    """Return a process's own file: process 0 has `fit.nc`, process 1 `fit.1.nc`, and so on."""
    return path.with_name(f"{path.stem}.{process}{path.suffix}") if process else path


def write_whole(path: Path, content: bytes | memoryview) -> None:
    """Write these bytes to the file. If writing fails, the file is left as it was."""
    with replacing(path, len(content)) as file:
        file.write(content)


@contextmanager
def replacing(path: Path, size: int | None = None, like: Path | None = None) -> Iterator[IO[bytes]]:
    """Open a new file that replaces `path` once the block has ended without an error.

    The file is written beside `path` and then renamed, so a failure or a kill leaves the old file
    intact. A pipe or a device cannot be replaced, so it is written to directly. `size` is the
    number of bytes to report if the disk is full. The new file has the permissions of the file
    `like`, or else those of the old file.
    """
    try:
        is_stream = path.exists() and not path.is_file()
        with path.open("wb") if is_stream else _beside(path.resolve(), like) as file:
            yield file
    except OSError as error:
        fix = "Give a file in a folder that exists, and that you can write to"
        if error.errno in _NO_ROOM:
            amount = f"{size / 2**20:,.1f} MiB of" if size else "some"
            fix = f"Free {amount} space on that disk, or use another"
        kept = " The earlier file is unchanged." if os.path.isfile(path) else ""
        message = f"Cannot write {path}: {error.strerror or error}.{kept} {fix}."
        raise OSError(error.errno, message) from error


@contextmanager
def _beside(target: Path, like: Path | None) -> Iterator[IO[bytes]]:
    prefix = f".jhpp-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]}-"
    scratch = target.with_name(f"{prefix}{uuid.uuid4().hex}-{_HOST}-{os.getpid()}")
    try:
        for other in target.parent.glob(f"{prefix}*"):
            with suppress(OSError):
                if _is_abandoned(other):
                    other.unlink()
        with scratch.open("xb") as file:
            # Permissions are set first, so that others can never read a private file's content.
            _copy_permissions(like or target, scratch)
            yield file
            file.flush()
            os.fsync(file.fileno())
        replace_file(scratch, target)
    finally:
        with suppress(OSError):
            scratch.unlink()


def _is_abandoned(scratch: Path) -> bool:
    """Return whether a killed run left this scratch file, so that no run is still writing it."""
    *_, host, process = scratch.name.split("-")
    has_ended = host == _HOST and not psutil.pid_exists(int(process))
    return has_ended or time.time() - scratch.stat().st_mtime > _SECONDS_TO_WRITE


def _copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the mode and owners of `old`, if that exists and the system allows it."""
    with suppress(OSError):
        status = old.stat()
        for user, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError, AttributeError):  # Windows has no chown.
                os.chown(new, user, group)
        new.chmod(stat.S_IMODE(status.st_mode))


def replace_file(source: Path, target: Path) -> None:
    """Rename `source` to `target`, keeping the target's permissions.

    The folder is then synced, so that the rename survives a power cut where the system allows.
    """
    _copy_permissions(target, source)
    source.replace(target)
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
