"""Clocks, and new processes that start with no compiled kernel."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def in_new_process(work: Callable, *arguments: object) -> Any:
    """Return the result of a call in a new process, whose cache of kernels starts empty."""
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as cache, ProcessPoolExecutor(1, spawn) as pool:
        os.environ["XDG_CACHE_HOME"] = cache
        return pool.submit(work, *arguments).result()


def command(title: str, folder: Path, *arguments: object) -> None:
    """Run a command of jhpp with its cache in `folder`, and print its time and peak memory."""
    env = {x: y for x, y in os.environ.items() if x != "JAX_COMPILATION_CACHE_DIR"}
    line, began = [sys.executable, "-m", "jhpp.run", *map(str, arguments)], time.perf_counter()
    with (folder / "log.txt").open("w") as log:
        child = subprocess.Popen(
            line, env=env | {"XDG_CACHE_HOME": str(folder)}, stdout=log, stderr=log
        )
        _, status, usage = os.wait4(child.pid, 0)
    seconds, used = time.perf_counter() - began, usage.ru_utime + usage.ru_stime
    memory = f"{usage.ru_maxrss / 2**20:.2f} GiB"
    print(f"{title}: {seconds:.1f} s, {used:.1f} of processor time, {memory}", flush=True)
    if status:
        sys.exit((folder / "log.txt").read_text()[-3000:])
