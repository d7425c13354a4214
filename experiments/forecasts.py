"""Backtest with the posterior's profile, and again with the rolling mean's in its place."""

import argparse

import jhpp
from jhpp._data.binning import parse_width
from jhpp._forecast import profile
from jhpp._forecast.evaluation import backtest
from jhpp.run._reading import read_as_bars

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="trades or bars")
    parser.add_argument("--train", type=int, default=20)
    parser.add_argument("--bins", default="15min")
    parser.add_argument("--last", type=int, help="also score only this many of the last dates")
    options = parser.parse_args()
    bars = read_as_bars(options, options.bins).to_bars(options.bins)
    width = parse_width(options.bins, "bins")
    ours = jhpp.backtest(bars, train=options.train, bins=options.bins, progress=False)
    print(f"The posterior's profile: {ours}", flush=True)
    if options.last:
        days = ours._by_day
        late = days[days["date"].isin(sorted(set(days["date"]))[-options.last :])]
        print(jhpp.Backtest(ours._rows, late, f"\nOnly the last {options.last} dates"))
    plain = backtest.run(
        bars, options.train, width, lambda _, x: profile.rolling_shares(x), 0, False
    )
    print(f"\nThe rolling mean's profile: {plain}")
