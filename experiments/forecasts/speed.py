"""The processor time of a backtest of simulated stocks, and of a file's way to a schedule."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import jhpp
from experiments.timing import command

STOCKS, BINS = 12, 26


def simulated_bars(stocks: int, days: int) -> jhpp.Events:
    """Return bars that are as steady as those of large US stocks, with a closing auction."""
    rng, edges = np.random.default_rng(0), np.linspace(0, 1, BINS + 1)
    shape = np.log1p(3 * np.linspace(-1, 1, BINS) ** 2)
    logs = 12 + shape + rng.normal(0, 0.3, (stocks * days, 1))
    volume = np.exp(logs + rng.normal(0, 0.28, logs.shape)).round()
    return jhpp.Events(
        times=[()] * len(volume),
        bars=[(edges, day, np.full(BINS, np.nan)) for day in volume],
        auctions=volume[:, -1:] * rng.lognormal(0, 0.3, (len(volume), 1)) * [0, 1],
        groups=np.repeat([f"S{n}" for n in range(stocks)], days).tolist(),
        dates=np.tile(np.busday_offset("2024-01-02", np.arange(days)), stocks),
        session=("09:30", "16:00"),
        kind="bars",
        lot=100,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--train", type=int, default=120)
    parser.add_argument("--dates", type=int, default=80)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        simulated_bars(1, 60).to_frame().to_csv(path := Path(scratch) / "bars.csv", index=False)
        for title in ("A file of 60 days to a schedule, with no cache", "The same again"):
            command(title, path.parent, "forecast", path, "--quantity", 50_000, "--out", scratch)
    bars, began = simulated_bars(STOCKS, options.train + options.dates), time.process_time()
    jhpp.backtest(bars, train=options.train, progress=False)
    print(f"The backtest takes {time.process_time() - began:.0f} s of processor time.")
