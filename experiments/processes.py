"""What a second core and a compilation cache are worth. Each timing has a process of its own."""

import os
import subprocess
import sys
import tempfile
import time

from common import load, seconds, use_cores

import jhpp

FIT_SECONDS = 15


def timed(source: str, cache: str, cores: int, epochs: int) -> list[float]:
    """Seconds from the process's start to the first draw, and then those of four chains."""
    command = [sys.executable, __file__, source, str(cores), str(epochs), str(time.time())]
    env = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
    return list(map(float, subprocess.check_output(command, env=env, text=True).split()))


def row(source: str) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as cache:
        (first, _), (second, trial) = (timed(source, cache, 2, 40) for _ in range(2))
        epochs = max(int(40 * FIT_SECONDS / trial), 40)
        one, two = (timed(source, cache, cores, epochs)[1] for cores in (1, 2))
    return {
        "Two cores against one": f"{one / two:.2f} times faster",
        "First draw": f"{first:.0f} s",
        "With the cache": f"{second:.1f} s, or {second / first:.2f} of that",
    }


if __name__ == "__main__":
    source, cores, epochs, began = sys.argv[1:]
    use_cores(int(cores))
    events = load(source)[1]
    jhpp.fit(events, warmup=0, draws=1, progress=False)
    print(time.time() - float(began))
    print(seconds(lambda: jhpp.fit(events, warmup=int(epochs), draws=1, progress=False)))
