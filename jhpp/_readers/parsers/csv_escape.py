"""This module escapes and unescapes text that a spreadsheet would run as a formula."""

import re

_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")


def inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Other text is unchanged. Commas and quotes are left for the CSV writer to quote.
    """
    return f"'{text}" if _FORMULA.match(text) else text


def restore(cell: str) -> str:
    """Undo `inert`, and unwrap ="0700", which exporters write to preserve leading zeros."""
    if match := re.fullmatch(r'="([^"]+)"', cell):
        return match[1]
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
