"""Time a backtest of 12 simulated stocks on 30 dates, and learning and forecasting many stocks."""

import argparse
import resource
import time

import numpy as np
from common import seconds

import jhpp
from jhpp._data.tree import Tree
from jhpp._forecast.base import rolling_shares
from jhpp._forecast.day import ForecastDay, outlook_of
from jhpp._forecast.forecaster import learn
from jhpp._forecast.history import history_of
from jhpp._forecast.kinds import TradingDays

STOCKS, TESTS, BINS = 12, 30, 26


def simulated_bars(stocks: int, days: int) -> jhpp.Events:
    """As steady as large US stocks, with a closing auction."""
    rng, edges = np.random.default_rng(0), np.linspace(0, 1, BINS + 1)
    shape = np.log1p(3 * np.linspace(-1, 1, BINS) ** 2)
    logs = 12 + shape + rng.normal(0, 0.3, (stocks * days, 1))
    volume = np.exp(logs + rng.normal(0, 0.28, logs.shape))
    return jhpp.Events(
        times=[[0.5]] * len(volume),
        bars=[(edges, day, np.full(BINS, np.nan)) for day in volume],
        auctions=volume[:, -1:] * rng.lognormal(0, 0.3, (len(volume), 1)) * [0, 1],
        groups=np.repeat([f"S{n}" for n in range(stocks)], days).tolist(),
        dates=np.tile(np.busday_offset("2024-01-02", np.arange(days)), stocks),
        session=("09:30", "16:00"),
        kind="bars",
        lot=100,
    )


def a_universe(stocks: int, days: int) -> None:
    """Without a fit, so that only the forecaster is timed."""
    bars = simulated_bars(stocks, days)
    began, calendar = time.perf_counter(), TradingDays(bars)
    history = history_of(bars, Tree.of(bars.groups), 900 * 10**9)
    forecaster = learn(history, rolling_shares(history), calendar, ())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"Learning takes {time.perf_counter() - began:.0f} s, and the process {peak:.1f} GiB.")
    outlook = outlook_of(forecaster, calendar, history.layouts[0], None, ())
    so_far = np.where(np.arange(BINS) < 6, np.full((stocks + 1, 1), 2e5), np.nan)
    filtering = min(seconds(lambda: ForecastDay(forecaster, outlook, so_far)) for _ in range(2))
    print(f"Filtering the day of all of them takes {filtering:.2f} s.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--train", type=int, default=20)
    parser.add_argument("--universe", type=int, help="learn this many stocks, with no backtest")
    options = parser.parse_args()
    if options.universe:
        a_universe(options.universe, options.train)
    else:
        bars = simulated_bars(STOCKS, options.train + TESTS)
        whole = seconds(lambda: jhpp.backtest(bars, train=options.train, progress=False))
        print(f"The backtest takes {whole:.0f} s, with its compiling.")
    print(f"The whole process took {time.process_time():.0f} s of processor time.")
