"""Seeded properties: any layout, zone and stamping reads back, and a bad row stays local."""

import re

import numpy as np
import pandas as pd
import pytest
from reading import read, saved, volumes

from jhpp import InputError, read_bars, read_trades
from jhpp._readers.schema.vendors import FORMATS

pytestmark = pytest.mark.filterwarnings("error::jhpp.DataWarning")

MARKETS = {
    "America/New_York": [("09:30", "16:00")],
    "Europe/London": [("08:00", "16:30")],
    "Asia/Kolkata": [("09:15", "15:30")],
    "Asia/Hong_Kong": [("09:30", "12:00"), ("13:00", "16:00")],
    "Australia/Sydney": [("10:00", "16:00")],
}
ZONES = ["UTC", "America/Chicago", "Europe/Berlin", "Asia/Tokyo"]
DATES = pd.to_datetime(["2024-03-28", "2024-04-02", "2024-04-15"])  # Clocks change between them.
MS, NS = pd.Timedelta("1ms"), pd.Timedelta("1ns")


def epoch(stamps, unit):
    return (stamps - pd.Timestamp(0, tz="UTC")) // unit


def since_midnight(stamps, unit):
    return (stamps - stamps.normalize()) // unit


def any_stamps(rng, stamps):
    """The columns that hold these instants in one of the general forms, and the options needed."""
    zone = str(rng.choice(ZONES))
    other = stamps.tz_convert(zone)
    serials = (stamps.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
    forms = [
        ({"timestamp": stamps.strftime("%F %T")}, {}),
        ({"timestamp": other.strftime("%FT%T%z")}, {}),
        ({"timestamp": other.strftime(f"%Y%m%d %T {zone}")}, {}),
        ({"timestamp": other.strftime("%d/%m/%Y %T")}, {"stamp_timezone": zone}),
        ({"date": other.strftime("%Y.%m.%d"), "time": other.time}, {"stamp_timezone": zone}),
        (
            {"timestamp": epoch(stamps, pd.Timedelta(1, str(rng.choice(["s", "ms", "us", "ns"]))))},
            {},
        ),
        ({"timestamp": serials}, {}),
    ]
    return forms[rng.integers(len(forms))]


def headed(**columns):
    return lambda stamps, sizes: {
        name: stamps_to(stamps) if callable(stamps_to) else sizes if stamps_to is ... else stamps_to
        for name, stamps_to in columns.items()
    }


def nanoseconds(stamps):
    return epoch(stamps, NS)


def milliseconds(stamps):
    return epoch(stamps, MS)


def clock(stamps):
    return since_midnight(stamps, MS)


def text(form):
    return lambda stamps: stamps.strftime(form)


OHLC = {"o": 1, "h": 2, "l": 1, "c": 2}
ISO, NINJA = text("%FT%T%z"), text("%Y%m%d %H%M%S")
VENDORS = {
    # Each has its file's name, and its columns. The sizes go where ... is.
    "Databento": ("a.csv", headed(ts_event=nanoseconds, action="T", size=..., symbol="X")),
    "Databento bars": (
        "a.csv",
        headed(ts_event=nanoseconds, instrument_id=7, close=2, volume=..., symbol="X"),
    ),
    "Polygon": ("a.csv", headed(ticker="X", conditions=14, sip_timestamp=nanoseconds, size=...)),
    "Alpaca": (
        "X.csv",
        headed(timestamp=ISO, exchange="V", size=..., id=1, conditions="['@']", tape="C"),
    ),
    "Alpaca, with short names": ("X.csv", headed(t=ISO, x="V", p=1, s=..., c="['@']", z="C")),
    "B3": (
        "a.txt",
        headed(
            CodigoInstrumento="X",
            AcaoAtualizacao=0,
            QuantidadeNegociada=...,
            HoraFechamento=text("%H%M%S000"),
            CodigoIdentificadorNegocio=lambda stamps: range(len(stamps)),
            DataNegocio=text("%F"),
        ),
    ),
    "TradeStation": ("X.txt", headed(Date=text("%F"), Time=text("%H:%M"), Close=2, Up=..., Down=0)),
    "NYSE Daily TAQ": (
        "TRADE_%Y%m%d",
        headed(Time=text("%H%M%S000000000"), Symbol="X", Sale_Condition="@", Trade_Volume=...),
    ),
    "WRDS daily TAQ": (
        "a.csv",
        headed(DATE=text("%Y%m%d"), TIME_M=text("%T.000"), SYM_ROOT="X", SIZE=...),
    ),
    "MetaTrader": (
        "X.csv",
        headed(date=text("%Y.%m.%d"), time=text("%T"), bid=1, ask=2, last=1, volume=..., flags=24),
    ),
    "LEAN": ("%Y%m%d_x_Trade_Tick.csv", headed(a=clock, b=1, c=..., d="N", e=1, f=0)),
    "LEAN bars": ("%Y%m%d_x_minute_trade.csv", headed(a=clock, **OHLC, v=...)),
    "LOBSTER": (
        "X_%F_0_1_message_1.csv",
        headed(a=lambda stamps: clock(stamps) / 1000, b=4, c=1, d=..., e=1, f=1),
    ),
    "Binance": ("X-trades-%Y-%m.csv", headed(a=1, b=1, c=..., d=1, e=milliseconds, f=True)),
    "Binance aggregated trades": (
        "X-aggTrades-%F.csv",
        headed(a=1, b=1, c=..., d=1, e=1, f=milliseconds, g=True),
    ),
    "Binance bars": (
        "X-5m-%Y-%m.csv",
        headed(a=milliseconds, **OHLC, v=..., **dict.fromkeys("ijkmnp", 1)),
    ),
    "NinjaTrader": ("X.Last.txt", headed(a=NINJA, b=1, c=...)),
    "NinjaTrader, with quotes": (
        "X.Last.txt",
        headed(a=text("%Y%m%d %H%M%S 0000000"), b=1, c=1, d=2, e=...),
    ),
    "NinjaTrader bars": ("X.Last.txt", headed(a=NINJA, **OHLC, v=...)),
}


def market(rng, is_bars, at_end=False):
    """Three days' stamps and sizes in some market, and the options that describe that market."""
    zone = str(rng.choice(list(MARKETS)))
    step = pd.Timedelta(minutes=rng.choice([5, 15, 30, 60])) if is_bars else pd.Timedelta("7s")
    clocks = []
    for span in MARKETS[zone]:
        start, end = (pd.Timedelta(f"{edge}:00") for edge in span)
        starts = pd.timedelta_range(start, end - NS, freq=step)
        clocks += [min(x + step, end) for x in starts] if at_end else list(starts)
    if not is_bars:
        clocks = clocks[1 :: len(clocks) // 40]
    stamps = pd.DatetimeIndex([date + x for date in DATES for x in clocks]).tz_localize(zone)
    sizes = 100 * rng.integers(20, 99, len(stamps))
    return stamps, sizes, {"timezone": zone, "session": MARKETS[zone]}


def check(events, stamps, sizes):
    assert (volumes(events), events.groups) == (sizes.tolist(), (("X",),) * 3)
    assert (list(events.dates), dict(events.left_out)) == (list(DATES.date), {})
    if events.kind == "trades":
        clocks = events.to_clock(np.concatenate(events.times))
        assert [f"{x}:00"[:8] for x in clocks] == list(stamps.strftime("%T"))


@pytest.mark.parametrize("seed", range(45))
def test_any_zone_and_stamping_reads_back(tmp_path, seed):
    rng, is_bars = np.random.default_rng(seed), seed % 3 > 0
    stamps, sizes, options = market(rng, is_bars, at_end=seed % 3 == 2)
    columns, needed = any_stamps(rng, stamps)
    frame = pd.DataFrame(columns | {"volume" if is_bars else "size": sizes})
    path = saved(frame.sample(frac=1, random_state=seed), tmp_path / "X.csv")
    check((read_bars if is_bars else read_trades)(path, **options, **needed), stamps, sizes)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("vendor", FORMATS)
def test_every_vendors_layout_reads_back(tmp_path, vendor, seed):
    (name, columns), layout = VENDORS[vendor], FORMATS[vendor]
    is_bars, rng = layout.kind == "bars", np.random.default_rng([seed, len(vendor)])
    stamps, sizes, options = market(rng, is_bars, at_end=layout.stamped == "end")
    for file, rows in pd.DataFrame(columns(stamps, sizes)).groupby(stamps.strftime(name)):
        saved(rows, tmp_path / file, header=not layout.default_header)
    check((read_bars if is_bars else read_trades)(tmp_path, **options), stamps, sizes)


def corrupt(rng, stamp, size):
    """A bad line, and its stamp if that can still be read."""
    moves = [rng.integers(1, 300), -rng.integers(1, 300), 1800, 3600 * rng.integers(-12, 12)]
    moved = stamp + pd.Timedelta(seconds=int(rng.choice([*moves, 86400 * 400])))
    lines = [f"{stamp},-{size}", f"{stamp},x", f"{stamp}", f"{stamp},{size},1", f"2O24,{size}"]
    if rng.random() < 0.7:
        return f"{moved},{size}", moved
    return str(rng.choice([*lines, f"{stamp},{size}000"])), stamp


@pytest.mark.parametrize("seed", range(60))
def test_one_corrupted_row_changes_nothing_else_or_is_named(tmp_path, seed):
    rng, is_bars = np.random.default_rng(seed), seed % 5 > 0
    stamps, sizes, options = market(rng, is_bars, at_end=seed % 2 == 1 and is_bars)
    stamps = stamps.tz_localize(None)
    row = rng.choice([0, len(stamps) - 1, *rng.integers(len(stamps), size=3)])
    lines = [f"{stamp},{size}" for stamp, size in zip(stamps, sizes, strict=True)]

    def result():
        header = "timestamp," + ("volume" if is_bars else "size")
        (tmp_path / "a.csv").write_text("\n".join([header, *lines]))
        events = read(read_bars if is_bars else read_trades, tmp_path / "a.csv", **options)[0]
        if is_bars:
            days = zip(events.dates, events.bars, strict=True)
            return {(d, *x) for d, b in days for x in zip(b.edges, b.volume, strict=False) if x[1]}
        days = zip(events.dates, events.times, events.sizes, strict=True)
        return {(d, *x) for d, t, q in days for x in zip(events.to_clock(t), q, strict=True)}

    before = result()
    lines[row], stamp = corrupt(rng, stamps[row], sizes[row])
    try:
        after = result()
    except InputError as error:
        after = str(error)
    if isinstance(after, str):
        assert re.search(rf"line {row + 2}\b|{stamp:%H:%M} on {stamp:%F}", after)
    else:  # The row leaves its own place, and may add to one other.
        assert len(before - after) <= 1 + is_bars
        assert len(after - before) <= 1
