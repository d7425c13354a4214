"""Doing what a message says, in Python or with flags, reads the file rightly."""

import ast
import re
import shlex

import pandas as pd
import pytest
from reading import bars, read, saved, shifted, trades, volumes

import jhpp
from jhpp.run._arguments import build_parser
from jhpp.run._reading import read as read_by_flags
from jhpp.run._reading import with_flags

BARS, TRADES = bars(), trades()
VOLUMES, SIZES = BARS["volume"].tolist(), TRADES["size"].tolist()
LONDON = bars("08:00-16:15", "15min", ["2024-07-15", "2024-07-16"])
FEW = trades(4)
PYTHON = r"""(\w+)=(\{.*?\}|"[^"]*"|True|\d[\d.]*\d|\d)"""
FLAGS = r"""--(?:cumulative|bars|[\w-]+ (?:'[^']*'|\S*[^\s.,]))"""


def as_totals(frame, column):
    return frame.assign(**{column: frame.groupby(frame.timestamp.dt.date)[column].cumsum()})


def as_text(frame, form):
    return frame.assign(timestamp=frame.timestamp.dt.strftime(form))


def case(reader, frame, expected, after="[Pp]ass", **options):
    """`after` finds the sentence of advice."""
    return reader, frame, options, expected, after


CASES = {
    "Chicago's bars": case("bars", shifted(BARS, "-1h"), VOLUMES),
    "Chicago's trades": case("trades", shifted(TRADES, "-1h"), SIZES),
    "UTC": case("bars", shifted(BARS, "4h"), VOLUMES),
    "Shanghai's time": case("bars", shifted(BARS, "12h"), VOLUMES),
    "London": case("bars", shifted(LONDON, "-1h"), list(LONDON["volume"]), calendar="XLON"),
    "Frankfurt": case("bars", shifted(LONDON, "-1h"), list(LONDON["volume"]), calendar="XETR"),
    "an abbreviation": case("bars", as_text(shifted(BARS, "-1h"), "%F %T CDT"), VOLUMES),
    "totals of bars": case("bars", as_totals(BARS, "volume"), VOLUMES),
    "a few totals": case("trades", as_totals(FEW, "size"), list(FEW["size"])),
    "totals that repeat": case(
        "trades", pd.concat([shifted(as_totals(TRADES, "size"), f"{n}ms") for n in range(4)]), SIZES
    ),
    "coins": case("trades", TRADES.assign(size=0.01), [0.01] * 180),
    "coins, rounded": case("trades", TRADES.assign(size=0.1), [0.1] * 180, lot=1, odd_lots="round"),
    "coins in bars": case("bars", BARS.assign(volume=0.25), [0.25] * 39),
    "no real volume": case("bars", BARS.assign(tick_volume=VOLUMES, volume=0), VOLUMES),
    "no real size": case("trades", TRADES.assign(qty2=SIZES, size=0), SIZES),
    "trades under vol": case(
        "trades", TRADES.drop(columns="price").rename(columns={"size": "Vol"}), SIZES, "trade, pass"
    ),
    "bars under size": case(
        "bars", BARS.rename(columns={"volume": "qty"}).assign(price=1), VOLUMES
    ),
    "bars as trades": case("trades", BARS.assign(open=1, high=2, low=1), VOLUMES, "Read it|Pass"),
    "a symbol": case("trades", TRADES.assign(code=["A", "B"] * 90), SIZES[::2] + SIZES[1::2]),
    "bad flags": case("trades", TRADES.assign(cond="regular"), SIZES),
    "sides": case("trades", TRADES.assign(type=["BID", "ASK"] * 90), SIZES, "confirm"),
    "which end": case("bars", bars("09:30-16:00")[:14], VOLUMES[:13]),
    "a date": case("bars", as_text(bars(days=["2024-03-04"]), "%d/%m/%Y %T"), VOLUMES[:13]),
    "a decimal mark": case("bars", BARS.assign(volume="1,200"), [1200] * 39),
    "digits": case(
        "bars",
        pd.DataFrame({"date": "2024-03-13", "time": [11000, 12000, 13000], "volume": [3, 1, 2]}),
        [3, 1, 2],
        session=("01:10", "01:40"),
    ),
}


def advice(reader, path, options):
    try:
        return read(getattr(jhpp, f"read_{reader}"), path, **options)[1][-1]
    except jhpp.InputError as error:
        return str(error)


def first_choice(message, after):
    """The words from the advice's verb to its first alternative or its end."""
    return re.search(rf"(?:{after}) .*?(?=,? or | if | to [a-z]|\. |\.$)", message)[0]


@pytest.mark.filterwarnings("error::jhpp.DataWarning")
@pytest.mark.parametrize("name", CASES)
def test_following_the_advice_reads_the_file(tmp_path, name):
    reader, frame, options, expected, after = CASES[name]
    message = advice(reader, path := saved(frame, tmp_path / "a.csv"), options)

    words = first_choice(message, after)
    advised = {key: ast.literal_eval(value) for key, value in re.findall(PYTHON, words)}
    other = "bars" if "read_bars" in words else reader
    assert volumes(getattr(jhpp, f"read_{other}")(path, **options | advised)) == expected

    given = ["--bars"] * (reader == "bars")
    for key, value in options.items():
        given += [f"--{key.replace('_', '-')}", *(value if key == "session" else [str(value)])]
    flags = shlex.split(" ".join(re.findall(FLAGS, first_choice(with_flags(message), after))))
    arguments = build_parser().parse_args(["describe", str(path), *given, *flags])
    assert volumes(read_by_flags(arguments)) == expected


def test_times_that_are_apart_from_a_column_of_dates():
    frame = as_text(BARS, "%F 00:00").assign(clock=BARS.timestamp.dt.strftime("%T"))
    with pytest.raises(jhpp.InputError, match=r'columns=\{"time": "NAME"\}'):
        jhpp.read_bars(frame)
    assert volumes(jhpp.read_bars(frame, columns={"time": "clock"})) == VOLUMES


def test_irregular_rows_are_sent_to_read_trades_only_if_it_takes_them():
    frame = shifted(TRADES, "0.5s").rename(columns={"size": "volume"})
    with pytest.raises(jhpp.InputError, match=r'read_trades and columns=\{"size": "volume"\}'):
        jhpp.read_bars(frame)
    assert volumes(jhpp.read_trades(frame, columns={"size": "volume"})) == SIZES
    with pytest.raises(jhpp.InputError, match=r"one length in time\.$"):
        jhpp.read_bars(frame.assign(open=1, high=2, low=1))


def test_bars_on_the_clocks_hours_are_not_told_to_take_a_width_that_splits_them():
    frame = bars("09:00-15:00", "1h")
    with pytest.raises(jhpp.InputError, match="session= that starts where a bar does"):
        jhpp.read_bars(frame).to_bars("1h")
    events = jhpp.read_bars(frame, session=("09:00", "16:00")).to_bars("1h")
    assert volumes(events) == list(frame["volume"])
