"""This module caches compiled kernels on disk, so a new process neither traces nor compiles them.

JAX's own cache is a setting for the whole process, and is looked up only after tracing. jhpp never
turns it on, and uses this cache whether or not the user has. The files are in the user's cache
folder. Each is named by a hash of everything that determines the kernel: the call, jhpp's source,
the libraries and the hardware. If anything goes wrong with the cache, the kernel is compiled as
usual.
"""

import hashlib
import os
import pickle
import platform
import stat
import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable
from jax.stages import Compiled

from jhpp._utils.files import write_whole

_MAX_BYTES = 2**29
"""When the cache exceeds this many bytes, the least recently used kernels are removed."""
_LIBRARIES = ("jax", "jaxlib", "blackjax", "optax", "numpy", "scipy")
_SOURCE = [
    (path.name, path.stat().st_size, path.stat().st_mtime_ns)
    for path in sorted(Path(__file__).parents[1].rglob("[!.]*.py"))
]
"""This lists jhpp's source files as they were at import, since they may change during a run."""
_events = Counter[str]()
jax.monitoring.register_event_listener(lambda event, **_: _events.update([event]))


def _cache_folder() -> Path | None:
    """Return the cache folder, or None if it cannot be made or if other users can write to it.

    A kernel is executable code, so it must not be loaded from a folder that others control.
    """
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jhpp"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    is_open = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return None if hasattr(os, "getuid") and (is_open or status.st_uid != os.getuid()) else folder


def hits_in_jaxs_cache() -> int:
    """Count the kernels that JAX has loaded from its own cache. XLA cannot serialise those."""
    return _events["/jax/compilation_cache/cache_hits"]


def path_of(call: str, devices: Sequence[Any]) -> Path | None:
    """Return the path of the kernel that `call` describes, or None if there is no cache."""
    is_on = _SOURCE and jax.config.values["jax_enable_compilation_cache"]
    if not is_on or (folder := _cache_folder()) is None:
        return None
    hardware = [(x.id, x.device_kind, x.client.platform_version) for x in devices]
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    identity = repr([call, hardware, jax.process_index(), flags, _SOURCE, _machine()])
    return folder / f"{hashlib.sha256(identity.encode()).hexdigest()}.kernel"


def load(path: Path, devices: Sequence[Any]) -> Compiled | None:
    """Load a kernel, or return None if its file is missing or damaged.

    zlib's checksum covers every byte of the file.
    """
    with suppress(Exception):
        code, inputs, outputs = pickle.loads(zlib.decompress(path.read_bytes()))
        with suppress(OSError):
            path.touch()
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, devices[0].client, devices
        )
    return None


def store(path: Path, kernel: Compiled) -> None:
    with suppress(Exception):
        write_whole(path, zlib.compress(pickle.dumps(serialize_executable.serialize(kernel)), 1))
        total = 0
        for other in sorted(path.parent.glob("*.kernel"), key=os.path.getmtime, reverse=True):
            total += other.stat().st_size
            if total > _MAX_BYTES and other != path:
                other.unlink()


@cache
def _machine() -> list[str]:
    """Return a description of the processor and of the versions of Python and the libraries.

    Machines whose processors have different instruction sets may share one home folder.
    """
    processor = [platform.node()]
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        processor = [x for x in lines if x.startswith(("model", "flags", "Features"))] or processor
    versions = [platform.python_version(), platform.machine()]
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(metadata.version(name))
    return processor + versions
