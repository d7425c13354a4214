"""These functions build the paper's Table 1 for any events, and a table of the rows left out."""

from collections.abc import Mapping, Sequence

from jhpp._data.observations import Observations
from jhpp._data.tree import days_by_group
from jhpp._utils.text import Row, align, amount, html_table, html_text, name_of

_MAX_ROWS_SHOWN = 30


def stock_rows(observed: Observations, groups: Sequence[tuple[str, ...]]) -> list[Row]:
    """Return a header, and a row for each stock. `groups` names each day's stock."""
    rows = (
        (name_of(group), f"{len(days):,}", *observed.row(days))
        for group, days in days_by_group(groups).items()
    )
    return [observed.header(), *rows]


def reason_rows(rows: Mapping[str, int], shares: Mapping[str, float]) -> list[Row]:
    """Return a header, and each reason's rows and shares, with the commonest reason first."""
    ranked = sorted(rows.items(), key=lambda item: (-item[1], item[0]))
    cells = ((x, f"{count:,}", amount(shares[x]) if x in shares else "-") for x, count in ranked)
    return [("Left out", "Rows", "Shares"), *cells]


def tables_as_text(
    stocks: Sequence[Row], left_out: Sequence[Row], notes: Sequence[str], is_brief: bool = False
) -> str:
    """Return the text that `describe` prints. If `is_brief`, only the first stocks are listed."""
    lines = align(stocks[: 1 + _MAX_ROWS_SHOWN] if is_brief else stocks)
    if more := len(stocks) - len(lines):
        lines.append(f"`jhpp describe` lists the other {more:,}.")
    reasons = [(f"  {x}", rows, f"{y} shares" * (y != "-")) for x, rows, y in left_out[1:]]
    return "\n".join([*lines, "", *notes, *map(str.rstrip, align(reasons))])


def tables_as_html(outline: str, stocks: Sequence[Row], left_out: Sequence[Row]) -> str:
    """Return the HTML that a notebook shows for `Events`."""
    parts = [f"<p><b>Events</b>: {html_text(outline)}</p>"]
    parts.append(html_table(stocks[: 1 + _MAX_ROWS_SHOWN]))
    if (more := len(stocks) - 1 - _MAX_ROWS_SHOWN) > 0:
        parts.append(f"<p>jhpp.describe(events) lists the other {more:,}.</p>")
    if left_out[1:]:
        parts.append(html_table(left_out))
    return f"<div>{''.join(parts)}</div>"
