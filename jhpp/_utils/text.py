"""These functions format names, counts and tables as plain text and as HTML."""

import html
from collections.abc import Callable, Iterable, Sequence

Row = tuple[str, ...]


def name_of(group: tuple[str, ...]) -> str:
    """Return a group's path for display, such as "tech/AAPL". The root is called "all"."""
    name = "/".join(group) or "all"
    return name if name.isprintable() else repr(name)


def html_text(text: str) -> str:
    """Escape text for HTML, including each $, which a notebook would read as mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


def html_table(rows: Iterable[Sequence[str]], escape: Callable[[str], str] = html_text) -> str:
    """Return the rows as an HTML table. The first row is the header."""
    head, *body = [[escape(cell) for cell in row] for row in rows]
    lines = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in body)
    header = f"<tr><th>{'</th><th>'.join(head)}</th></tr>"
    return f"<table><thead>{header}</thead><tbody>{lines}</tbody></table>"


def align(rows: Sequence[Row]) -> list[str]:
    """Return a table's lines, with the first column aligned left and the others aligned right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
        for name, *numbers in rows
    ]


def plural(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 day" or "1,000 days"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_list(names: Iterable[object]) -> str:
    """Join the names with commas, and cut the result short if it is too long for a message."""
    return shorten(", ".join(map(str, names)), 200)


def shorten(text: str, width: int = 60) -> str:
    return text if len(text) <= width else f"{text[:width]}..."


def amount(shares: float) -> str:
    """Format a number of shares, with decimals only for a small fractional amount, as of coins."""
    return f"{shares:,.0f}" if abs(shares) >= 1000 or shares % 1 == 0 else f"{shares:.6g}"
