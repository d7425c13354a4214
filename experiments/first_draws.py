"""Processor seconds from a process's start to its first draws, beside an older checkout's.

Each is a new process that fits the `pzza` preset. The second of a pair has the first's kernels.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

PROGRAM = """
import time, jhpp
jhpp.fit(jhpp.simulate(like="pzza"), warmup=0, draws=1, progress=False, **{options})
print(time.process_time())
"""


def seconds(checkout: Path, cache: str, **options: str) -> float:
    """`python -c` imports from the folder that it runs in."""
    env = {name: x for name, x in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    command = [sys.executable, "-c", PROGRAM.format(options=options)]
    return float(
        subprocess.check_output(command, cwd=checkout, env=env | {"XDG_CACHE_HOME": cache})
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("older", type=Path, help="such as a git worktree of 34e4a1d")
    given, here = parser.parse_args(), Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as cache:
        before = seconds(given.older, cache)
        print(f"| The older checkout | {before:.1f} s | |", flush=True)
        for model in ("poisson", "bursty"):
            pair = [seconds(here, cache, model=model) for _ in range(2)]
            print(f"| {model} |", *(f"{x:.1f} s, {x / before:.2f} |" for x in pair), flush=True)
