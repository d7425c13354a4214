"""Backtest, and print the scores of some of the symbols or dates, on all days and on special ones.

    python -m experiments.forecasts.scores FILE... --train 120 --score BKNG,FICO --tags fomc.csv

It takes the reading flags of `jhpp backtest`. All the symbols are fitted, whichever are scored.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import jhpp
from jhpp._forecast.evaluation.backtest import BacktestParts, backtest_parts, symbol_of
from jhpp.run._reading import read_any
from jhpp.run._shared_arguments import add_reading

SPECIAL = {"monthly expiry", "month end", "fomc"}


def some_dates(events: jhpp.Events, every: int, **options) -> jhpp.Backtest:
    """Return a backtest of one date in `every`."""
    dates, parts = sorted(set(events.dates)), []
    for at in range(options["train"], len(dates), every):
        window = events.select(
            [dates[at - options["train"]] <= x <= dates[at] for x in events.dates]
        )
        parts.append(backtest_parts(jhpp.backtest(window, progress=False, **options))[:3])
    return jhpp.Backtest(BacktestParts(*map(pd.concat, zip(*parts, strict=True)), ""))


def ratio(top: pd.Series, bottom: pd.Series, dates: pd.Series) -> str:
    """Return the ratio of two sums, with its standard error over dates."""
    top, bottom = top.groupby(dates).sum(), bottom.groupby(dates).sum()
    value = top.sum() / bottom.sum()
    return f"{value:.3f} ± {(top - value * bottom).sem() / bottom.mean():.3f}"


def against_the_same_weekday(events: jhpp.Events, rows: pd.DataFrame, bins: str) -> None:
    """Print our errors before the day starts, over those of the last four same weekdays' mean."""
    bars = events.to_bars(bins)
    past = {
        (symbol_of(x), y): z.volume
        for x, y, z in zip(bars.groups, bars.dates, bars.bars, strict=True)
    }
    weeks = [pd.Timedelta(weeks=n) for n in (1, 2, 3, 4)]
    days = rows[["symbol", "date"]].drop_duplicates().itertuples(index=False)
    usual = np.concatenate([np.mean([past[x, y - z] for z in weeks], 0) for x, y in days])
    ours, theirs = rows["ahead"] - rows["volume"], usual - rows["volume"]
    print("Absolute error, to the same weekday's", ratio(ours.abs(), theirs.abs(), rows["date"]))
    print("Squared error, to the same weekday's", ratio(ours**2, theirs**2, rows["date"]))


def a_traders_questions(rows: pd.DataFrame, days: pd.DataFrame) -> None:
    """Print what tracking and the gap are worth, and how well the volume left is covered."""
    ours = days[days["method"] == "jhpp"].dropna(subset="vwap_live")
    if len(ours):
        print(
            "Tracking's VWAP error, to the live rule's",
            ratio(ours["vwap_tracking"], ours["vwap_live"], ours["date"]),
        )
    rows = rows[rows["date"].isin(days["date"])].reset_index(drop=True)
    rows["left"] = rows.iloc[::-1].groupby(["symbol", "date"])["volume"].cumsum()
    first = rows.groupby(["symbol", "date"]).head(1)
    live, ahead = (
        np.log(first[x] / first["volume"].clip(lower=100)).abs() for x in ("live", "ahead")
    )
    print(
        "The first bin's log error with the gap, to that without", ratio(live, ahead, first["date"])
    )
    for clock in ("09:30", "11:00", "14:00"):
        own = rows[rows["timestamp"].dt.strftime("%H:%M") == clock]
        is_held = own["left"].between(own["rest_low"], own["rest_high"]).astype(float)
        print(
            f"Intervals of the volume left at {clock} cover",
            ratio(is_held, 1 + 0 * is_held, own["date"]),
        )


def finishing(events: jhpp.Events, symbols: list[str], train: int, every: int) -> None:
    """Print how often orders at a tenth of the volume were done by the close, by their chance.

    The orders start at the open, at 11:00 and at 14:00, with sizes about the median's tenth.
    """
    dates, found = sorted(set(events.dates)), []
    for at in range(train, len(dates), every):
        forecaster = jhpp.Forecaster(events.select(dates=dates[at - train : at]))
        today = events.select(dates=dates[at]).to_bars("15min")
        volumes = {x[-1]: y.volume for x, y in zip(today.groups, today.bars, strict=True)}
        for done in (0, 6, 18) if len(today.bars[0].volume) == 26 else ():
            so_far = {x: y[:done] for x, y in volumes.items()}
            days = forecaster.forecasts(so_far=so_far, date=dates[at], auctions=False)
            for symbol in symbols:
                for size in 0.1 * days[symbol].total().median * np.geomspace(0.5, 2, 12):
                    is_done = 0.1 * volumes[symbol][done:].sum() >= size
                    found.append((dates[at], days[symbol].completion(size, 0.1)[-1], is_done))
    rows = pd.DataFrame(found, columns=["date", "chance", "done"])
    for _, own in rows.groupby((5 * rows["chance"]).clip(upper=4.9).astype(int)):
        happened = ratio(own["done"], 1 + 0 * own["chance"], own["date"])
        print(f"Chances of {own['chance'].mean():.3f} came true {happened} of the time.")


def report(tested: jhpp.Backtest, events: jhpp.Events, options: argparse.Namespace) -> None:
    rows, auctions, days, _ = backtest_parts(tested)
    dates = sorted(set(days["date"]))[-options.last :]
    symbols = options.score.split(",") if options.score else set(rows["symbol"])
    days = days[days["date"].isin(dates) & days["symbol"].map(symbol_of).isin(symbols)]
    rows = rows[rows["date"].isin(dates) & rows["symbol"].isin(symbols)]
    is_half = days["kinds"].map(lambda kinds: "half day" in kinds)
    is_special = ~days["kinds"].map(SPECIAL.isdisjoint)
    for title, chosen in [
        ("Whole days", days[~is_half]),
        ("Ordinary days", days[~is_half & ~is_special]),
        ("Expiries, month ends and Fed days", days[~is_half & is_special]),
    ]:
        if len(chosen):
            title = f"\n{title}: {chosen['date'].nunique()} dates of {len(symbols)} symbols"
            print(jhpp.Backtest(BacktestParts(rows, auctions, chosen, title)))
    if events.kind != "events":
        a_traders_questions(rows, days[~is_half])
    if is_half.any():
        totals = rows.groupby(["date", "symbol"])[["ahead", "volume"]].sum()
        halves = (totals["ahead"] / totals["volume"]).loc[sorted(set(days[is_half]["date"]))]
        quartiles = halves.quantile([0.25, 0.5, 0.75]).round(2).tolist()
        print(f"\nThe quartiles of {len(halves)} half days' totals, to the actual: {quartiles}")
    if events.kind == "events":
        against_the_same_weekday(events, rows, options.bins)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    add_reading(parser)
    parser.add_argument("--train", type=int, default=20)
    parser.add_argument("--bins", default="15min")
    parser.add_argument("--score", nargs="+", default=[""], help="each a list of symbols: A,B")
    parser.add_argument(
        "--last", type=int, default=0, help="score only this many of the last dates"
    )
    parser.add_argument("--checkpoint", default=None, help="a folder, to carry on from")
    parser.add_argument("--every", type=int, default=1, help="test only every so many dates")
    parser.add_argument(
        "--finishing", action="store_true", default=False, help="check the chances of finishing too"
    )
    options = parser.parse_args(namespace=argparse.Namespace(seed=0))
    warnings.simplefilter("ignore", jhpp.DataWarning)
    events = read_any(options, options.bins)
    settings = {name: getattr(options, name) for name in ("train", "bins", "checkpoint")}
    if options.every > 1:
        tested = some_dates(events, options.every, **settings)
    else:
        tested = jhpp.backtest(events, **settings)
    for symbols in options.score:
        report(tested, events, argparse.Namespace(**vars(options) | {"score": symbols}))
        if options.finishing:
            finishing(events, symbols.split(","), options.train, options.every)
