"""Keep what JAX compiles from one run of a command to the next."""

import os

import jax

from jhpp._jaxext.kernel_files import cache_folder


def keep_compilations() -> None:
    """Use the user's cache folder, unless JAX has been given one. Without either, just compile.

    A fit on one device does not need this, as it keeps its own kernels.
    """
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    if (folder := cache_folder()) is not None and os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
