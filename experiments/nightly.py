"""The time and memory of a universe's first fit, of a night's update, and of re-planning.

The universe resamples real stocks' days of five-minute bars. Each command runs in a new process.
The first fit has no compilation cache, and each night has that of the commands before it.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from real_sets import read_set

import jhpp


def write_universe(real: jhpp.Events, symbols: int, days: int, folder: Path) -> list[Path]:
    """A Parquet file for each date. Each symbol draws its days from one real stock's."""
    rng, names = np.random.default_rng(0), np.array([f"S{at:04}" for at in range(symbols)])
    whole = [
        (x, y.volume) for x, y in zip(real.groups, real.bars, strict=True) if len(y.volume) == 78
    ]
    pools = [np.array([y for x, y in whole if x == stock]) for stock in dict.fromkeys(real.groups)]
    pd.DataFrame(
        {"symbol": names, "sector": [f"sector {at % 11}" for at in range(symbols)]}
    ).to_csv(folder / "sectors.csv", index=False)
    pd.DataFrame({"symbol": names, "quantity": 1000}).to_csv(folder / "orders.csv", index=False)
    paths = []
    for date in pd.bdate_range("2025-01-06", periods=days):
        volume = [rng.choice(pools[at % len(pools)]) for at in range(symbols)]
        stamps = pd.date_range(date + pd.Timedelta("09:30:00"), periods=78, freq="5min")
        columns = names.repeat(78), np.tile(stamps, symbols), np.concatenate(volume)
        paths.append(folder / f"{date:%Y-%m-%d}.parquet")
        pd.DataFrame(dict(zip(["symbol", "timestamp", "volume"], columns, strict=True))).to_parquet(
            paths[-1]
        )
    return paths


def command(title: str, folder: Path, *arguments: object) -> None:
    env = {x: y for x, y in os.environ.items() if x != "JAX_COMPILATION_CACHE_DIR"}
    line, began = [sys.executable, "-m", "jhpp.run", *map(str, arguments)], time.perf_counter()
    with (folder / "log.txt").open("w") as log:
        child = subprocess.Popen(
            line, env=env | {"XDG_CACHE_HOME": str(folder)}, stdout=log, stderr=log
        )
        _, status, usage = os.wait4(child.pid, 0)
    print(
        f"{title}: {time.perf_counter() - began:.0f} s, {usage.ru_maxrss / 2**20:.2f} GiB",
        flush=True,
    )
    if status:
        sys.exit((folder / "log.txt").read_text()[-3000:])


def speed(real: jhpp.Events, symbols: int, days: int, nights: int, folder: Path) -> None:
    files, out = write_universe(real, symbols, days + nights + 1, folder), folder / "out"
    options = "--bars", "--sectors", folder / "sectors.csv", "--model", "bursty", "--method", "mode"
    command(
        "First fit", folder, "fit", *files[:days], *options, "--require-converged", "--out", out
    )
    for night, path in enumerate(files[days:-1], 1):
        command(
            f"Update {night}", folder, "update", out, path, "--keep", days, "--require-converged"
        )
        command(f"Forecasts {night}", folder, "forecast", out, "--orders", folder / "orders.csv")
    fit, rows = jhpp.load(out / "fit.nc"), pd.read_parquet(files[-1])
    wide = rows.pivot(index="timestamp", columns="symbol", values="volume")
    orders = dict.fromkeys(wide.columns, 1000)
    fit.forecasts()
    for title, upto in (("wide", wide.head), ("long", rows.groupby("symbol").head)):
        seconds = []
        for feed in map(upto, (3, 21, 39)):
            began = time.perf_counter()
            fit.forecasts(so_far=feed).schedule(orders)
            seconds.append(time.perf_counter() - began)
        print(f"Re-planning from a {title} frame: {np.median(seconds):.2f} s")


def drift(real: jhpp.Events, symbols: int, days: int, nights: int, folder: Path) -> None:
    """On the real stocks: updates against a fresh fit, and the mode against MCMC."""
    dates, options = sorted(set(real.dates)), {"model": "bursty", "progress": False}
    fit = jhpp.fit(real.select(end=dates[days - 1]), method="mode", **options)
    for date in dates[days : days + nights]:
        fit = fit.update(real.select(dates=date), keep=days, progress=False)
    window = real.select(dates=dates[nights : days + nights])
    fresh, exact = (jhpp.fit(window, method=x, **options).forecasts() for x in ("mode", "mcmc"))
    gaps = [
        np.abs(np.log([x.share / fresh[name].share, x.volume / fresh[name].volume]))
        for name, x in fit.forecasts().items()
    ]
    print(f"After {nights} updates, a bin's share or volume differs by {np.nanmax(gaps):.2%}.")
    later = real.select(dates=dates[days + nights : days + nights + 20]).to_bars("15min")
    seen = [
        (x[-1], np.maximum(y.volume, 100)) for x, y in zip(later.groups, later.bars, strict=True)
    ]
    seen = [(x, y / y.sum()) for x, y in seen if x in fresh and len(y) == 26]
    losses = [np.mean([y @ np.log(y / own[x].share) for x, y in seen]) for own in (fresh, exact)]
    print(
        f"On the next 20 dates, the mode's slicing loss is {losses[0] / losses[1]:.4f} of MCMC's."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["speed", "drift"])
    parser.add_argument("bars", help="a pattern for files of five-minute bars in New York")
    for flag, usual in (("--symbols", 100), ("--days", 20), ("--nights", 2)):
        parser.add_argument(flag, type=int, default=usual)
    parser.add_argument("--folder", type=Path, help="an empty one to keep the files in")
    given = parser.parse_args()
    warnings.simplefilter("ignore", jhpp.DataWarning)
    with tempfile.TemporaryDirectory() as scratch:
        table = speed if given.table == "speed" else drift
        table(
            read_set(f"bars:{given.bars}")[1],
            given.symbols,
            given.days,
            given.nights,
            given.folder or Path(scratch),
        )
