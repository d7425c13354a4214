"""A CPU's processor seconds to its first draws, and for an epoch, beside an older checkout's.

Each is a new process that fits the `pzza` preset with four chains. The second of a pair has the
first's kernels, and goes on to time its epochs. The checkouts take turns. Each cell is a median.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

PROGRAM = """
import time, jhpp
events, options = jhpp.simulate(like="pzza"), dict(model="{model}", draws=1, progress=False)
times = []
for warmup in {warmups}:
    jhpp.fit(events, warmup=warmup, **options)
    times.append(time.process_time())
print(*times)
"""
EPOCHS = 600


def measure(checkout: Path, model: str) -> list[float]:
    """Return the seconds with no kept kernel, those with one, and an epoch's milliseconds."""
    env = {name: x for name, x in os.environ.items() if not name.startswith("JAX_")}
    with tempfile.TemporaryDirectory() as cache:

        def times(*warmups: int) -> list[float]:
            """`python -c` imports from the folder that it runs in."""
            command = [sys.executable, "-c", PROGRAM.format(model=model, warmups=warmups)]
            printed = subprocess.check_output(
                command, cwd=checkout, env=env | {"XDG_CACHE_HOME": cache}
            )
            return list(map(float, printed.split()))

        [cold], (warm, short, long) = times(0), times(0, 0, EPOCHS)
    return [cold, warm, 1e3 * ((long - short) - (short - warm)) / EPOCHS]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("older", type=Path, help="such as a git worktree of 2f83e59")
    parser.add_argument("--repeats", type=int, default=3)
    given, here = parser.parse_args(), Path(__file__).parents[1]
    print("| Model | With no kept kernel, s | In the next process, s | An epoch, ms |")
    for model in ("poisson", "bursty"):
        runs = [[measure(x, model) for x in (given.older, here)] for _ in range(given.repeats)]
        cells = (f"{new:.1f}: {new / old:.2f}" for old, new in np.median(runs, 0).T)
        print(f"| {model} | {' | '.join(cells)} |", flush=True)
