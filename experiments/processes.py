"""What a second core is worth. Each timing has a process of its own."""

import subprocess
import sys

from common import load, seconds, use_cores

import jhpp

FIT_SECONDS = 15


def timed(source: str, cores: int, epochs: int) -> float:
    """The seconds of four chains, once they are compiled."""
    return float(
        subprocess.check_output([sys.executable, __file__, source, str(cores), str(epochs)])
    )


def row(source: str) -> dict[str, str]:
    epochs = max(int(40 * FIT_SECONDS / timed(source, 2, 40)), 40)
    one, two = (timed(source, cores, epochs) for cores in (1, 2))
    return {"Two cores against one": f"{one / two:.2f} times faster"}


if __name__ == "__main__":
    source, cores, epochs = sys.argv[1:]
    use_cores(int(cores))
    events, options = load(source)[1], {"coarsen": 1, "draws": 1, "progress": False}
    jhpp.fit(events, warmup=0, **options)
    print(seconds(lambda: jhpp.fit(events, warmup=int(epochs), **options)))
