"""Measure the reader's speed and memory: python -m experiments.speed.reading SPY.csv.gz

The file has the columns symbol,timestamp,price,size. Each ratio is of calls made in turn.
"""

import gzip
import multiprocessing
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.csv
import pyarrow.parquet

import jhpp

warnings.simplefilter("ignore", jhpp.DataWarning)
_COPIES = 10


def ratio(title: str, top: Callable[[], Any], bottom: Callable[[], Any], rounds: int) -> None:
    def seconds(call: Callable[[], Any]) -> float:
        began = time.perf_counter()
        call()
        return time.perf_counter() - began

    times = np.array([[seconds(top), seconds(bottom)] for _ in range(rounds + 1)])[1:]
    low, middle, high = np.quantile(times[:, 0] / times[:, 1], [0, 0.5, 1])
    above, below = np.median(times, 0)
    print(f"{title}: {middle:.1f} ({low:.1f} to {high:.1f}), {above:.2f} s over {below:.2f} s")


def write_market(source: Path, target: Path) -> str:
    """Write the same rows under ten symbols, and return the one that is the original's."""
    header, rows = gzip.decompress(source.read_bytes()).split(b"\n", 1)
    symbol = rows[: rows.index(b",")]
    with gzip.open(target, "wb", compresslevel=6) as file:
        file.write(header + b"\n" + rows)
        for copy in range(1, _COPIES):
            file.write(rows.replace(symbol, symbol[:-1] + str(copy).encode()))
    return symbol.decode()


def peak_growth(path: Path, symbols: str | None) -> tuple[int, float]:
    """Return the trades kept, and the MiB that reading adds to the process's peak, on Linux."""

    def status(name: str) -> int:
        return int(Path("/proc/self/status").read_text().split(name)[1].split()[0])

    before = status("VmRSS:")
    events = jhpp.read_trades(path, symbols=symbols)
    return sum(map(len, events.times)), (status("VmHWM:") - before) / 1024


def main(source: Path, folder: Path) -> None:
    def read(path: Path, **options: Any) -> Callable[[], Any]:
        return lambda: jhpp.read_trades(path, **options)

    ratio("Over pyarrow's bare read", read(source), lambda: pyarrow.csv.read_csv(source), 15)
    symbol = write_market(source, market := folder / "market.csv.gz")
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(market), parquet := folder / "market.parquet")
    ratio("Ten times the rows", read(market), read(source), 3)
    ratio("One symbol of ten, over its own file", read(market, symbols=symbol), read(source), 3)
    for path, symbols in [(source, None), (market, symbol), (parquet, symbol), (market, None)]:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            trades, growth = pool.apply(peak_growth, (path, symbols))
        print(f"{path.name}, {symbols or 'all'}: {trades:,} trades kept, {growth:,.0f} MiB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
