"""What a second core and the cache of kernels are worth. Each timing has a process of its own."""

import os
import subprocess
import sys
import tempfile
import time

from common import load, seconds, use_cores

import jhpp

FIT_SECONDS = 15


def timed(source: str, cache: str, cores: int, epochs: int, model: str = "poisson") -> list[float]:
    """Processor seconds from the start to the first draws, and seconds of four chains."""
    command = [sys.executable, __file__, source, str(cores), str(epochs), model]
    env = {name: x for name, x in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    printed = subprocess.check_output(command, env=env | {"XDG_CACHE_HOME": cache}, text=True)
    return list(map(float, printed.split()))


def row(source: str) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as cache:
        (first, _), (second, trial) = (timed(source, cache, 2, 40) for _ in range(2))
        epochs = max(int(40 * FIT_SECONDS / trial), 40)
        one, two = (timed(source, cache, cores, epochs)[1] for cores in (1, 2))
        bursty = [timed(source, cache, 2, 0, "bursty")[0] for _ in range(2)]
    return {
        "Two cores against one": f"{one / two:.2f} times faster",
        "First draws, and with the cache": f"{first:.1f} s, {second:.1f} s",
        "The bursty model's": "{:.1f} s, {:.1f} s".format(*bursty),
    }


if __name__ == "__main__":
    source, cores, epochs, model = sys.argv[1:]
    use_cores(int(cores))
    events, options = load(source)[1], {"model": model, "draws": 1, "progress": False}
    jhpp.fit(events, warmup=0, **options)
    print(time.process_time())
    print(seconds(lambda: jhpp.fit(events, warmup=int(epochs), **options)))
