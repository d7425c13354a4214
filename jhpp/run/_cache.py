"""Keep compiled kernels from one run of the command to the next."""

import os
from pathlib import Path

import jax


def keep_compilations() -> None:
    """Use the user's cache folder, unless JAX has been given one. Without either, just compile."""
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jhpp"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
