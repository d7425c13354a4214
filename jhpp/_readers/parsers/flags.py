"""This module reads vendors' flags, which mark rows that are not ordinary trades."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jhpp._readers.formats.table import Column, Rows, distinct

NOT_A_TRADE = "not a trade"
CANCELLED = "cancelled or erroneous"
AUCTION = "auction"
REPEAT = "repeat of another print"
CORRECTION = "correction"
REASONS = (NOT_A_TRADE, CANCELLED, AUCTION, REPEAT, CORRECTION)
"""A row with several flags counts under the first. A correction that has a size is a trade."""

_FIRST_BAD_CORRECTION = 7
_WHOLE = r"(\d{1,2}(\.0*)?)?"
_TRADE = re.compile(r"T|L|TRD|LAST|SALE|PRINT|FILL|DEAL|EXEC(UTION)?|.*TRADE.*")
_QUOTE = re.compile(r"[ABQ]|.*(BID|ASK|OFFER|QUOTE|BBO|SETTLE|MID[ _]?P).*")


class Flag(NamedTuple):
    """A `Flag` describes how to read one column of codes.

    Attributes:
        what: What messages call a code.
        valid: A regular expression that matches every valid code, in upper case.
        reason: A function from a valid code to the reason for leaving its row out, or None.
        names_other_rows: Whether a cancellation or correction is a separate row from its trade.
    """

    what: str
    valid: str
    reason: Callable[[str], str | None]
    names_other_rows: bool = False

    def read(self, column: Column, role: str) -> dict[str, Rows]:
        """Return the rows to leave out for each reason. Refuse an invalid code in the text."""
        codes, which = distinct(column.values)
        codes = [code.upper() for code in codes]
        column.refuse(
            np.array([not re.fullmatch(self.valid, code, re.ASCII) for code in codes])[which],
            f'is not {self.what}. Correct it, or pass columns={{"{role}": None}} to ignore them.',
        )
        reasons = np.array([self.reason(code) for code in codes])
        return {reason: (reasons == reason)[which] for reason in set(reasons) - {None}}


def _of_condition(is_auction: object, is_repeat: object) -> str | None:
    return AUCTION if is_auction else REPEAT if is_repeat else None


def _correction(code: str) -> str | None:
    return CANCELLED if float(code or 0) >= _FIRST_BAD_CORRECTION else None


def _taq_condition(code: str) -> str | None:
    """O and 6 are the opening and closing auctions. Q, M and 9 only report their prices again."""
    return _of_condition(set(code) & set("O6"), set(code) & set("QM9"))


def _polygon_conditions(code: str) -> str | None:
    """Polygon numbers TAQ's codes: 17 and 25 for O, 8 and 19 for 6, and 16, 15, 38 for Q, M, 9."""
    numbers = set(map(int, re.findall(r"\d+", code.removesuffix(".0"))))
    return _of_condition(numbers & {8, 17, 19, 25}, numbers & {15, 16, 38})


def _lean_condition(code: str) -> str | None:
    """LEAN sets bits 6, 7, 24 and 26 for TAQ's O, 6, M and Q. Older files have TAQ's letters."""
    if code == "6" or not re.fullmatch("[0-9A-F]+", code):
        return _taq_condition(code)
    return _of_condition(int(code, 16) & (1 << 6 | 1 << 7), int(code, 16) & (1 << 24 | 1 << 26))


def _lobster_event(code: str) -> str | None:
    """Classify an event: 4 and 5 trade against visible and hidden orders, and 6 is an auction."""
    return {4: None, 5: None, 6: AUCTION}.get(int(code[0]), NOT_A_TRADE)


def is_trade(code: str) -> bool:
    """Return whether a row's type, in upper case, says that the row is a trade."""
    return bool(_TRADE.fullmatch(code)) and not row_type(code)


def row_type(code: str) -> str | None:
    """Return the reason to leave out a row with this upper-case type, such as BID, or None."""
    if re.search("CANCEL|BUST", code):
        return CANCELLED
    if re.search("CORRECT|AMEND", code):
        return CORRECTION
    if "AUCTION" in code:
        return AUCTION
    return NOT_A_TRADE if _QUOTE.fullmatch(code) and not _TRADE.fullmatch(code) else None


def names_a_type(text: str) -> bool:
    """Return whether a cell holds a word like TRADE or BID, which marks a column of row types."""
    return bool(
        re.fullmatch(r"(?i)trades?|last|quotes?|(best[ _]?)?(bid|ask|offer)([ _]?best)?", text)
    )


def _metatrader_flags(code: str) -> str | None:
    """A tick is a trade if it changed the last price (8) or the volume (16)."""
    return None if int(float(code)) & (8 | 16) else NOT_A_TRADE


ROW_TYPE = Flag("a row's type", "(?s:.*)", row_type, names_other_rows=True)
B3_ACTION = Flag("0 or 2", "[02]", {"2": CANCELLED}.get, names_other_rows=True)
ALPACA_UPDATE = Flag(
    "one of Alpaca's updates",
    "|CANCELL?ED|INCORRECT|CORRECTED",
    lambda code: None if code in ("", "CORRECTED") else CANCELLED,
)
METATRADER_FLAGS = Flag("a MetaTrader tick's flags", r"\d{1,9}(\.0*)?", _metatrader_flags)
TAQ_CORRECTION = Flag("a TAQ correction code", _WHOLE, _correction)
TAQ_CONDITION = Flag(
    "a TAQ sale condition",
    r"""([A-Z0-9@*] *){0,4}|[\[{(]?['" ,;|]*+([A-Z0-9@*](?![A-Z0-9@*])['" ,;|]*+)*[\]})]?""",
    _taq_condition,
)
"""A condition is up to four codes run together, or a list such as Alpaca's ['@', 'I']."""

POLYGON_CONDITIONS = Flag(
    "a list of Polygon's conditions", r"[\[{(]?[\d,;| ]*(\.0)?[\]})]?", _polygon_conditions
)
LEAN_CONDITION = Flag("a LEAN sale condition", r"[0-9A-F]{1,8}|[A-Z0-9@* ]{0,4}", _lean_condition)
LEAN_SUSPICIOUS = Flag(
    "0 or 1", r"[01](\.0*)?|", lambda code: CANCELLED if code[:1] == "1" else None
)
LOBSTER_EVENT = Flag("a LOBSTER event type", r"[1-7](\.0*)?", _lobster_event)
DATABENTO_ACTION = Flag(
    "a Databento action", "[ACFMNRT]", lambda code: None if code == "T" else NOT_A_TRADE
)
