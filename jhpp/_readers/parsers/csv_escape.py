"""Text that a spreadsheet shows instead of running, and the way back."""

import re

_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")


def inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Other text is unchanged. Commas and quotes are left for the CSV writer to quote.
    """
    return f"'{text}" if _FORMULA.match(text) else text


def restore(cell: str) -> str:
    """Undo `inert`, and the ="0700" with which exporters keep a spreadsheet from making 700."""
    if match := re.fullmatch(r'="([^"]+)"', cell):
        return match[1]
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
