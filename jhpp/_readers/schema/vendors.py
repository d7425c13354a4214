"""This module lists the known layouts. To read another vendor's files, add a row to `FORMATS`.

Column names are written in the form that `plain_name` returns, and are separated by spaces.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from jhpp._readers.parsers import flags
from jhpp._readers.parsers.conventions import PACKED
from jhpp._readers.parsers.flags import Flag


@dataclass(frozen=True)
class VendorFormat:
    """A `VendorFormat` describes one layout of trades, bars or events.

    Attributes:
        kind: "trades", "bars" or "events".
        names: For each role, the names that its column may have, best first.
        signature: The names that a header must hold to be of this layout.
        flags: For each role that holds flags, what its codes mean.
        file: A regular expression for the file's name, if the name identifies the layout. The
            group `symbol` captures the stock.
        default_header: The names of such a file's columns, if it has no header.
        widths: How many columns such a file may have.
        clock: How to read a time of day that is only digits, if the vendor specifies it.
        stamped: Which end of a bar its stamp marks, if the vendor specifies it.
        daily_id: A column that may stand in for the symbol, but whose values last only a day.
        holds_auctions: Whether the first and the last bar include the auctions.
    """

    kind: str
    names: Mapping[str, str]
    signature: str = ""
    flags: Mapping[str, Flag] = field(default_factory=dict)
    file: str | None = None
    default_header: str = ""
    widths: tuple[int, ...] = ()
    clock: str | None = None
    stamped: str | None = None
    daily_id: str | None = None
    holds_auctions: bool = False

    def match_file(self, path: tuple[str, ...]) -> re.Match[str] | None:
        """Match the pattern `file` against the last part of a path, or return None."""
        return re.match(self.file, path[-1], re.IGNORECASE) if self.file and path else None


START_NAMES = "windowstart barstart starttime opentime start tsevent t"
END_NAMES = "windowend barend endtime closetime end"
"""These column names show whether a bar's stamp marks its start or its end."""

TRADING_DAYS = "tradingday tradingdate tradeday businessdate businessday sessiondate"
"""These columns hold a trading date, whose evening rows fall on the calendar day before."""

OPEN_NAMES, CLOSE_NAMES = "open o openprice", "close c last closeprice"

_SYMBOLS = "symbol ticker sym symroot ric tickersymbol instrument security stock"
_TIMES = {
    "timestamp": "timestamp datetime timestamputc datetimeutc ts tradedatetime transacttime",
    "date": f"date tradedate dateutc {TRADING_DAYS}",
    "time": "time tradetime timeutc timeofday",
    **{part: part for part in ("year", "month", "day")},
    **{unit: f"{unit} {unit}s" for unit in ("hour", "minute", "second", "millisecond")},
}
_TAQ_FLAGS = {"corr": flags.TAQ_CORRECTION, "cond": flags.TAQ_CONDITION}
_BINANCE_FILE = r"(?P<symbol>[A-Z0-9_]+)-{}-\d{{4}}-\d\d(-\d\d)?\."
_NINJATRADER_FILE = r"(?P<symbol>.+)\.Last\.txt"

FORMATS = {
    "Databento": VendorFormat(
        "trades",
        {
            "symbol": "symbol instrumentid",
            "timestamp": "tsevent tsrecv",
            "size": "size",
            "type": "action",
        },
        signature="tsevent",
        flags={"type": flags.DATABENTO_ACTION},
        daily_id="instrumentid",
    ),
    "Databento bars": VendorFormat(
        "bars",
        {
            "symbol": "symbol instrumentid",
            "timestamp": "tsevent",
            "size": "volume",
            "price": "close",
        },
        signature="tsevent instrumentid volume",
        daily_id="instrumentid",
    ),
    "Polygon": VendorFormat(
        "trades",
        {
            "symbol": "ticker symbol",
            "timestamp": "siptimestamp",
            "size": "size",
            "cond": "conditions",
            "corr": "correction",
        },
        signature="siptimestamp",
        flags={"corr": flags.TAQ_CORRECTION, "cond": flags.POLYGON_CONDITIONS},
    ),
    "Alpaca": VendorFormat(
        "trades",
        {
            "symbol": _SYMBOLS,
            "timestamp": "timestamp",
            "size": "size",
            "cond": "conditions",
            "corr": "update u",
        },
        signature="timestamp exchange size id conditions tape",
        flags=_TAQ_FLAGS | {"corr": flags.ALPACA_UPDATE},
    ),
    "Alpaca, with short names": VendorFormat(
        "trades",
        {"symbol": _SYMBOLS, "timestamp": "t", "size": "s", "price": "p", "cond": "c", "corr": "u"},
        signature="t x p s c z",
        flags=_TAQ_FLAGS | {"corr": flags.ALPACA_UPDATE},
    ),
    "B3": VendorFormat(
        "trades",
        {
            "symbol": "codigoinstrumento",
            "date": "datanegocio",
            "time": "horafechamento",
            "size": "quantidadenegociada",
            "price": "preconegocio",
            "corr": "acaoatualizacao",
            "id": "codigoidentificadornegocio",
        },
        signature="acaoatualizacao codigoidentificadornegocio",
        flags={"corr": flags.B3_ACTION},
        clock=PACKED,
    ),
    "TradeStation": VendorFormat(
        "bars",
        {"symbol": _SYMBOLS, **_TIMES, "size": "up", "size_2": "down", "price": "close"},
        signature="close up down",
        stamped="end",
    ),
    "NYSE Daily TAQ": VendorFormat(
        "trades",
        {
            "symbol": "symbol",
            "date": "date",
            "time": "time",
            "size": "tradevolume",
            "cond": "salecondition",
            "corr": "tradecorrectionindicator",
        },
        signature="time tradevolume salecondition",
        flags=_TAQ_FLAGS,
        clock=PACKED,
    ),
    "WRDS daily TAQ": VendorFormat(
        "trades",
        {
            "symbol": "symroot symbol",
            "suffix": "symsuffix",
            "date": "date",
            "time": "timem",
            "size": "size",
            "cond": "trscond",
            "corr": "trcorr",
        },
        signature="timem",
        flags=_TAQ_FLAGS,
    ),
    "MetaTrader": VendorFormat(
        "trades",
        {"date": "date", "time": "time", "size": "volumereal volume", "type": "flags"},
        signature="date time bid ask last volume flags",
        flags={"type": flags.METATRADER_FLAGS},
    ),
    "LEAN": VendorFormat(
        "trades",
        {"millisecond": "milliseconds", "size": "size", "cond": "condition", "corr": "suspicious"},
        flags={"corr": flags.LEAN_SUSPICIOUS, "cond": flags.LEAN_CONDITION},
        file=r"\d{8}_(?P<symbol>.+)_trade_tick\.",
        default_header="milliseconds price size exchange condition suspicious",
        widths=(3, 6),
    ),
    "LEAN bars": VendorFormat(
        "bars",
        {"millisecond": "milliseconds", "size": "volume", "price": "close"},
        file=r"\d{8}_(?P<symbol>.+)_(second|minute)_trade\.",
        default_header="milliseconds open high low close volume",
        widths=(6,),
        stamped="start",
        holds_auctions=True,
    ),
    "LOBSTER": VendorFormat(
        "trades",
        {"second": "seconds", "type": "type", "size": "size"},
        flags={"type": flags.LOBSTER_EVENT},
        file=r"(?P<symbol>.+)_\d{4}-\d\d-\d\d_\d+_\d+_message_\d+",
        default_header="seconds type order size price direction",
        widths=(6, 7),
    ),
    "Binance": VendorFormat(
        "trades",
        {"timestamp": "time", "size": "qty"},
        file=_BINANCE_FILE.format("trades"),
        default_header="id price qty quoteqty time isbuyermaker isbestmatch",
        widths=(6, 7),
    ),
    "Binance aggregated trades": VendorFormat(
        "trades",
        {"timestamp": "transacttime", "size": "quantity"},
        file=_BINANCE_FILE.format("aggTrades"),
        default_header="aggtradeid price quantity firsttradeid lasttradeid transacttime "
        "isbuyermaker isbestmatch",
        widths=(7, 8),
    ),
    "Binance bars": VendorFormat(
        "bars",
        {"timestamp": "opentime", "size": "volume", "price": "close"},
        file=_BINANCE_FILE.format(r"\d+[smh]"),
        default_header="opentime open high low close volume closetime quotevolume count "
        "takerbuyvolume takerbuyquotevolume ignore",
        widths=(12,),
    ),
    "NinjaTrader": VendorFormat(
        "trades",
        {"timestamp": "timestamp", "size": "size"},
        file=_NINJATRADER_FILE,
        default_header="timestamp price size",
        widths=(3,),
    ),
    "NinjaTrader, with quotes": VendorFormat(
        "trades",
        {"timestamp": "timestamp", "size": "size"},
        file=_NINJATRADER_FILE,
        default_header="timestamp price bid ask size",
        widths=(5,),
    ),
    "NinjaTrader bars": VendorFormat(
        "bars",
        {"timestamp": "timestamp", "size": "volume", "price": "close"},
        file=_NINJATRADER_FILE,
        default_header="timestamp open high low close volume",
        widths=(6,),
        stamped="end",
    ),
}
"""These are the vendors' layouts. The first one that fits a table is used."""

GENERIC = {
    "trades": VendorFormat(
        "trades",
        {
            "symbol": _SYMBOLS,
            "suffix": "symsuffix",
            **_TIMES,
            "size": "size shares quantity qty tradesize tradequantity tradevolume volume vol",
            "cond": "cond salecondition trscond",
            "corr": "corr tradecorrectionindicator trcorr",
            "type": "type eventtype ticktype recordtype messagetype msgtype event",
            "id": "tradeid id execid tradenumber tradeno matchid seqno sequencenumber seq",
            "original_id": "originaltradeid origtradeid originalid originalseqno",
        },
        flags={**_TAQ_FLAGS, "type": flags.ROW_TYPE},
    ),
    "bars": VendorFormat(
        "bars",
        {
            "symbol": _SYMBOLS,
            **_TIMES,
            "timestamp": f"{_TIMES['timestamp']} {START_NAMES} {END_NAMES}",
            "size": "volume vol v realvolume totalvolume tradevolume shares size quantity qty",
            "price": f"vwap vw wap {CLOSE_NAMES} price",
        },
    ),
    "events": VendorFormat(
        "events",
        {
            "group": "group symbol",
            **_TIMES,
            "timestamp": f"{_TIMES['timestamp']} eventtime starttime startedat createdat "
            "occurredat",
        },
    ),
}
"""These layouts, one for each kind of data, are used when no vendor's layout fits."""

COMPANIONS = (
    r".*_orderbook_\d+\..*"  # LOBSTER
    r"|\d{8}_(quote\.zip|.+_quote(_tick)?\..*)"  # LEAN
    r"|(manifest|metadata|condition)\.json|symbology\.(json|csv)"  # Databento
    r"|.+\.(Bid|Ask)\.txt"  # NinjaTrader
)
"""This pattern matches the files that vendors ship beside trades, but that hold no trades."""

QUOTE_FILES = r".*_orderbook_\d+\.|\d{8}_.+_quote(_tick)?\.|.+\.(Bid|Ask)\.txt"
"""This pattern matches the names of quote files that have no header."""

BAR_SIGNATURES = ("open high low", "high low close", "close volume", "o h l c", "vwap volume")
QUOTE_SIGNATURES = (
    *("bid ask", "bid ofr", "bid offer", "bidprice askprice", "bidprice offerprice"),
    *("bidsize asksize", "bestbid bestask", "bidpx00 askpx00"),
)
"""A header that holds all the names in one of these sets marks a table of bars, or of quotes."""

FLAG_NAMES = (
    "condition conditions salecondition trscond tradecondition qualifiers correction "
    "tradecorrectionindicator trcorr cancelled canceled eventtype action suspicious"
)
"""Columns with these names may flag rows that should be left out."""

SIDE_NAMES = "side direction aggressor initiator askbid bidask takerside"
"""In columns with these names, BID and ASK give the side that a trade hit, and mark no quote."""

NEVER_SYMBOLS = (
    f"{SIDE_NAMES} price ex exchange venue market marketcenter mic id tradeid "
    "seq sequence sequencenumber currency bid ask bidsize asksize tape buyer seller condition "
    "conditions correction index unnamed0 g127 trstopind trseqnum trid trsource trrf timemnano "
    "exchangeid trfid isbuyermaker isbestmatch open high low "
    "close adjclose o h l n trades transactions count tradecount barcount numberoftrades "
    "type ticktype recordtype messagetype msgtype event "
    "openinterest dividends stocksplits capitalgains per rtype publisherid bidprice askprice "
    "bidvolume askvolume"
)
"""These other columns of trades and bars are known not to identify the stock."""
