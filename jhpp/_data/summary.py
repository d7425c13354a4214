"""The paper's Table 1 for any events, and the rows that reading left out."""

from collections.abc import Mapping, Sequence

from jhpp._data.observations import Observations
from jhpp._data.tree import days_by_group
from jhpp._utils.text import Row, align, html_table, html_text, name_of

_MAX_ROWS_SHOWN = 30


def stock_rows(observed: Observations, groups: Sequence[tuple[str, ...]]) -> list[Row]:
    """A header, and a row for each stock. `groups` names each day's stock."""
    rows = (
        (name_of(group), f"{len(days):,}", *observed.row(days))
        for group, days in days_by_group(groups).items()
    )
    return [observed.header(), *rows]


def reason_rows(left_out: Mapping[str, int]) -> list[Row]:
    """Why rows were left out, the commonest reason first."""
    ranked = sorted(left_out.items(), key=lambda item: (-item[1], item[0]))
    return [(reason, f"{count:,}") for reason, count in ranked]


def tables_as_text(
    stocks: Sequence[Row], left_out: Mapping[str, int], notes: Sequence[str], is_brief: bool = False
) -> str:
    """What `describe` prints, or if `is_brief` the same with only the first stocks."""
    lines = align(stocks[: 1 + _MAX_ROWS_SHOWN] if is_brief else stocks)
    if more := len(stocks) - len(lines):
        lines.append(f"`jhpp describe` lists the other {more:,}.")
    lines += ["", *notes, f"Rows left out: {sum(left_out.values()):,}"]
    return "\n".join(lines + align([(f"  {why}", count) for why, count in reason_rows(left_out)]))


def tables_as_html(outline: str, stocks: Sequence[Row], left_out: Mapping[str, int]) -> str:
    """What a notebook shows."""
    parts = [f"<p><b>Events</b>: {html_text(outline)}</p>"]
    parts.append(html_table(stocks[: 1 + _MAX_ROWS_SHOWN]))
    if (more := len(stocks) - 1 - _MAX_ROWS_SHOWN) > 0:
        parts.append(f"<p>jhpp.describe(events) lists the other {more:,}.</p>")
    if left_out:
        parts.append(html_table([("Left out", "Rows"), *reason_rows(left_out)]))
    return f"<div>{''.join(parts)}</div>"
