"""The table of known layouts. Names are written as `plain_name` gives them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from jhpp._readers.parsers import flags
from jhpp._readers.parsers.conventions import PACKED
from jhpp._readers.parsers.flags import Flag

_TAQ_FLAGS = {"corr": flags.TAQ_CORRECTION, "cond": flags.TAQ_CONDITION}


@dataclass(frozen=True)
class Layout:
    """One way of laying out trades or events.

    Attributes:
        names: For each role, the names that its column may have, best first, with spaces between.
        signs: The names that a header must hold to be of this layout.
        flags: For each role that holds flags, what its codes mean.
        file: The pattern of the file's name, where that and not a header tells the layout. Its
            group `symbol` is the stock.
        unwritten: The names of such a file's columns.
        widths: How many columns such a file may have.
        clock: How a time of day in digits alone is read, where the vendor says.
    """

    names: Mapping[str, str]
    signs: str = ""
    flags: Mapping[str, Flag] = field(default_factory=dict)
    file: str | None = None
    unwritten: str = ""
    widths: tuple[int, ...] = ()
    clock: str | None = None

    def match_file(self, path: tuple[str, ...]) -> re.Match[str] | None:
        return re.match(self.file, path[-1], re.IGNORECASE) if self.file and path else None


_TIMES = {
    "timestamp": "timestamp datetime timestamputc datetimeutc ts tradedatetime transacttime",
    "date": "date tradedate dateutc",
    "time": "time tradetime timeutc timeofday",
    **{part: part for part in ("year", "month", "day")},
    **{unit: f"{unit} {unit}s" for unit in ("hour", "minute", "second", "millisecond")},
}

VENDORS = {
    "Databento": Layout(
        {
            "symbol": "symbol instrumentid",
            "timestamp": "tsevent tsrecv",
            "size": "size",
            "type": "action",
        },
        signs="tsevent",
        flags={"type": flags.DATABENTO_ACTION},
    ),
    "Polygon": Layout(
        {
            "symbol": "ticker symbol",
            "timestamp": "siptimestamp",
            "size": "size",
            "cond": "conditions",
            "corr": "correction",
        },
        signs="siptimestamp",
        flags={"corr": flags.TAQ_CORRECTION, "cond": flags.POLYGON_CONDITIONS},
    ),
    "NYSE Daily TAQ": Layout(
        {
            "symbol": "symbol",
            "date": "date",
            "time": "time",
            "size": "tradevolume",
            "cond": "salecondition",
            "corr": "tradecorrectionindicator",
        },
        signs="time tradevolume salecondition",
        flags=_TAQ_FLAGS,
        clock=PACKED,
    ),
    "WRDS daily TAQ": Layout(
        {
            "symbol": "symroot symbol",
            "suffix": "symsuffix",
            "date": "date",
            "time": "timem",
            "size": "size",
            "cond": "trscond",
            "corr": "trcorr",
        },
        signs="timem",
        flags=_TAQ_FLAGS,
    ),
    "LEAN": Layout(
        {"millisecond": "milliseconds", "size": "size", "cond": "condition", "corr": "suspicious"},
        flags={"corr": flags.LEAN_SUSPICIOUS, "cond": flags.LEAN_CONDITION},
        file=r"\d{8}_(?P<symbol>.+)_trade_tick\.",
        unwritten="milliseconds price size exchange condition suspicious",
        widths=(3, 6),
    ),
    "LOBSTER": Layout(
        {"second": "seconds", "type": "type", "size": "size"},
        flags={"type": flags.LOBSTER_EVENT},
        file=r"(?P<symbol>.+)_\d{4}-\d\d-\d\d_\d+_\d+_message_\d+",
        unwritten="seconds type order size price direction",
        widths=(6, 7),
    ),
}

PLAIN = Layout(
    {
        "symbol": "symbol ticker sym symroot ric tickersymbol instrument security stock",
        "suffix": "symsuffix",
        **_TIMES,
        "size": "size shares quantity qty tradesize tradequantity tradevolume volume vol",
        "cond": "cond salecondition trscond",
        "corr": "corr tradecorrectionindicator trcorr",
    },
    flags=_TAQ_FLAGS,
)
"""Any other trades. WRDS's monthly TAQ is one such layout, and a clock in three columns another."""

LOG = Layout(
    {
        "group": "group symbol",
        **_TIMES,
        "timestamp": f"{_TIMES['timestamp']} eventtime starttime startedat createdat occurredat",
    }
)
"""Events that are not trades."""

BARS = Layout(
    {
        "symbol": PLAIN.names["symbol"],
        **_TIMES,
        "timestamp": f"{_TIMES['timestamp']} windowstart barstart starttime opentime start tsevent "
        "t windowend barend endtime closetime end",
        "size": "volume vol v totalvolume tradevolume shares size quantity qty",
        "price": "vwap vw wap close c last closeprice price",
    }
)
"""Volume by interval."""

COMPANIONS = (
    r".*_orderbook_\d+\..*"  # LOBSTER
    r"|\d{8}_(quote\.zip|.+_quote_tick\..*)"  # LEAN
    r"|(manifest|metadata|condition)\.json|symbology\.(json|csv)"  # Databento
)
"""Files that vendors put beside trades, and that hold none."""

NOT_TRADES = {
    "bars": (
        "open high low",
        "high low close",
        "close volume",
        "o h l c",
        "vwap volume",
    ),
    "quotes": (
        "bid ask",
        "bid ofr",
        "bid offer",
        "bidprice askprice",
        "bidprice offerprice",
        "bidsize asksize",
        "bestbid bestask",
        "bidpx00 askpx00",
    ),
}
"""Sets of names that mark other data."""

NOT_TRADE_FILES = {
    "bars": r"\d{8}_.+_(second|minute)_trade\.",
    "quotes": r".*_orderbook_\d+\.|\d{8}_.+_quote(_tick)?\.",
}
"""The same for files with no header."""

NEVER_SYMBOLS = (
    "price ex exchange venue market marketcenter mic side direction aggressor initiator id tradeid "
    "seq sequence sequencenumber currency bid ask bidsize asksize tape buyer seller condition "
    "conditions correction index unnamed0 g127 trstopind trseqnum trid trsource trrf timemnano "
    "exchangeid trfid isbuyermaker isbestmatch open high low "
    "close adjclose o h l n trades transactions count tradecount barcount numberoftrades "
    "openinterest dividends stocksplits capitalgains per rtype publisherid"
)
"""Other columns of trades, which are known not to tell stocks apart."""
