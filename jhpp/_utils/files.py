"""Files that are written whole or not at all."""

import errno
import hashlib
import os
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from jhpp._utils.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def as_path(path: Any, name: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{name} must be a file's name, not a {type(path).__name__}.")
    return Path(path).expanduser()


def as_target(path: Any, name: str = "path") -> Path:
    """A path that a file can be written to."""
    target = as_path(path, name)
    if (target.exists() and not target.is_file()) or not target.parent.is_dir():
        raise InputError(f"Cannot save to {target}. Give a file's name, in a folder that exists.")
    return target


def part_of(path: Path, process: int) -> Path:
    """The first process writes `fit.nc`, the second `fit.1.nc`, and so on."""
    return path.with_name(f"{path.stem}.{process}{path.suffix}") if process else path


def write_whole(path: Path, content: bytes | memoryview) -> None:
    """Write beside `path` and then rename, so that a failure or a kill leaves what was there."""
    target = path.resolve()
    prefix = f".jhpp-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]}-"
    scratch = target.with_name(prefix + uuid.uuid4().hex)
    try:
        for left_by_a_kill in target.parent.glob(f"{prefix}*"):
            left_by_a_kill.unlink(missing_ok=True)
        with scratch.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        replace_file(scratch, target)
    except OSError as error:
        fix = "Give a path that you can write to"
        if error.errno in _NO_ROOM:
            fix = f"Free {len(content) / 2**20:,.1f} MiB of space on that disk, or use another"
        kept = " The earlier file is unchanged." if target.exists() else ""
        message = f"Cannot write {path}: {error.strerror or error}.{kept} {fix}."
        raise OSError(error.errno, message) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def replace_file(source: Path, target: Path) -> None:
    """Rename, and where the system allows it, make the new name outlast a power cut."""
    source.replace(target)
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
