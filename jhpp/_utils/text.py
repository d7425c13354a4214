"""Names, counts and tables as plain text and as HTML."""

import html
from collections.abc import Callable, Iterable, Sequence

Row = tuple[str, ...]


def name_of(group: tuple[str, ...]) -> str:
    """A group's path for display, such as "tech/AAPL". The root's is "all"."""
    name = "/".join(group) or "all"
    return name if name.isprintable() else repr(name)


def html_text(text: str) -> str:
    """Escape text for HTML, and each $, which a notebook would take to start mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


def html_table(rows: Iterable[Sequence[str]], escape: Callable[[str], str] = html_text) -> str:
    """An HTML table whose first row is the header."""
    head, *body = [[escape(cell) for cell in row] for row in rows]
    lines = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in body)
    header = f"<tr><th>{'</th><th>'.join(head)}</th></tr>"
    return f"<table><thead>{header}</thead><tbody>{lines}</tbody></table>"


def align(rows: Sequence[Row]) -> list[str]:
    """The lines of a table, with the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
        for name, *numbers in rows
    ]


def plural(count: int, noun: str) -> str:
    """Such as "1 day" or "1,000 days"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_list(names: Iterable[object]) -> str:
    """The names with commas between, cut short for a message."""
    return shorten(", ".join(map(str, names)), 200)


def shorten(text: str, width: int = 60) -> str:
    return text if len(text) <= width else f"{text[:width]}..."


def amount(shares: float) -> str:
    """Write a number of shares, with decimals only where it is a small amount such as of coins."""
    return f"{shares:,.0f}" if abs(shares) >= 1000 or shares % 1 == 0 else f"{shares:.6g}"
