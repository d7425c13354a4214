"""Compare the peak memory of a fit of every trade with the estimate that the fit checks.

Each case is simulated, fitted by four short chains, and saved, in a new process. It needs Linux.
"""

import argparse
import resource
import tempfile
from pathlib import Path

import psutil

import jhpp
from experiments.data import scaled_month
from experiments.timing import in_new_process
from jhpp._inference import memory

GIB = 2**30


def row(case: str) -> str:
    events, estimates, check = scaled_month(case), [], memory.check
    before = psutil.Process().memory_info().rss
    memory.check = lambda needed, *others: estimates.append(needed) or check(needed, *others)
    fit = jhpp.fit(events, coarsen=1, warmup=8, draws=4, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder) / "fit.nc")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    estimate = before + sum(estimates[-1])
    return f"{sum(map(len, events.times)):,} | {peak / GIB:.1f} | {estimate / GIB:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=["month", "busier", "longer"])
    print("| Case | Trades | Peak in GiB | Estimate |")
    for case in parser.parse_args().cases:
        print(f"| {case} | {in_new_process(row, case)} |", flush=True)
