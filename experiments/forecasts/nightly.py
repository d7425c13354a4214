"""The time and memory of a universe's first forecaster, of a night, and of re-planning.

The universe resamples real stocks' days of five-minute bars. Each command runs in a new process.
The first fit has no compilation cache, and each night has that of the commands before it.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import exchange_calendars
import numpy as np
import pandas as pd

import jhpp
from experiments.data import read_set
from experiments.timing import command
from jhpp._forecast.live.nights import implausible_days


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
    for date in exchange_calendars.get_calendar("XNYS").sessions_window("2025-01-10", days):
        volume = [rng.choice(pools[at % len(pools)]) for at in range(symbols)]
        volume = np.rint(volume * rng.lognormal(0, 0.1, (symbols, 1)))  # Or days would repeat.
        stamps = pd.date_range(date + pd.Timedelta("09:30:00"), periods=78, freq="5min")
        columns = names.repeat(78), np.tile(stamps, symbols), np.concatenate(volume)
        paths.append(folder / f"{date:%Y-%m-%d}.parquet")
        pd.DataFrame(dict(zip(["symbol", "timestamp", "volume"], columns, strict=True))).to_parquet(
            paths[-1]
        )
    return paths


def speed(real: jhpp.Events, symbols: int, days: int, nights: int, folder: Path) -> None:
    files, out = write_universe(real, symbols, days + nights + 1, folder), folder / "out"
    options = "--bars", "--sectors", folder / "sectors.csv", "--forecast-only"
    command("First fit", folder, "fit", *files[:days], *options, "--out", out)
    for night, path in enumerate(files[days:-1], 1):
        command(f"Update {night}", folder, "update", out, path, "--keep", days)
        command(f"Forecasts {night}", folder, "forecast", out, "--orders", folder / "orders.csv")
    fit, rows = jhpp.load(out / "forecaster.nc"), pd.read_parquet(files[-1])
    wide = rows.pivot(index="timestamp", columns="symbol", values="volume")
    orders = dict.fromkeys(wide.columns, 1000)
    night, began = jhpp.read_bars(rows, sectors=folder / "sectors.csv"), time.perf_counter()
    implausible_days(fit.events, night)
    print(f"A night's checks: {time.perf_counter() - began:.1f} s")
    fit.forecasts()
    for title, upto in (("wide", wide.head), ("long", rows.groupby("symbol").head)):
        seconds = []
        for feed in map(upto, (3, 21, 39)):
            began = time.perf_counter()
            fit.forecasts(so_far=feed).schedule(orders, style="track")
            seconds.append(time.perf_counter() - began)
        print(f"Re-planning from a {title} frame: {np.median(seconds):.2f} s")


def false_alarms(real: jhpp.Events, days: int) -> None:
    """Check each real date against the dates before it, as a night's update would."""
    dates, held, count = sorted(set(real.dates)), 0, 0
    for at in range(days, len(dates)):
        night = real.select(dates=dates[at])
        found = implausible_days(real.select(dates=dates[at - days : at]), night)
        for day, reason in found.items():
            print(f"{night.groups[day][-1]} on {dates[at]}: {reason}")
        held, count = held + len(found), count + len(night)
    print(f"The checks hold back {held} of {count:,} stock-days.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["speed", "alarms"])
    parser.add_argument("bars", help="a pattern for files of five-minute bars in New York")
    for flag, usual in (("--symbols", 100), ("--days", 20), ("--nights", 2)):
        parser.add_argument(flag, type=int, default=usual)
    parser.add_argument("--folder", type=Path, help="an empty one to keep the files in")
    given = parser.parse_args()
    warnings.simplefilter("ignore", jhpp.DataWarning)
    real = read_set(f"bars:{given.bars}")[1]
    with tempfile.TemporaryDirectory() as scratch:
        if given.table == "speed":
            speed(real, given.symbols, given.days, given.nights, given.folder or Path(scratch))
        else:
            false_alarms(real, given.days)
