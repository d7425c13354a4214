"""This module writes the summary that `print(fit)` and a notebook show."""

import textwrap

import numpy as np
import pandas as pd

from jhpp._inference.result import Result
from jhpp._utils.text import Row, align, html_table, html_text

_WIDTH = 88


def as_text(result: Result) -> str:
    """Return the summary as text: the data, the settings, the verdict and a table of diagnostics.

    Of the monitored curves, the table shows only the first and the worst.
    """
    lines = [*settings_lines(result), "", result.verdict.text]
    table = [] if result.failure else align(diagnostic_rows(result.diagnostics))
    return "\n".join([*(textwrap.fill(line, _WIDTH) for line in lines), "", *table])


def as_html(result: Result) -> str:
    """Return the summary as HTML, for a notebook."""
    verdict = result.verdict
    colour = "#20794d" if verdict.converged else "#b3341f"
    table = "" if result.failure else html_table(diagnostic_rows(result.diagnostics))
    return (
        f'<div><p style="border-left: 4px solid {colour}; padding-left: 0.6em">'
        f"{html_text(verdict.text)}</p><p>{html_text(' '.join(settings_lines(result)))}</p>"
        f"{table}</div>"
    )


def settings_lines(result: Result) -> list[str]:
    """Return sentences that say what was fitted, and how."""
    lines, posterior = result.model.describe(result.run), result.posterior
    if (kept := posterior.for_node(posterior.tree.first_day).shape[1]) < posterior.shape[1]:
        lines.append(f"The fitted days' own curves keep {kept:,} of the draws.")
    if (part := posterior.part) is not None:
        lines.append(
            f"Those data are process {part.process}'s. The {part.processes} processes fitted "
            f"{len(part.counts):,} days together."
        )
    return lines


def diagnostic_rows(table: pd.DataFrame) -> list[Row]:
    first = table.index[0].split(":")[0]
    curves = table[table["curve"]]
    has_chains = curves["ess"].notna().any()
    names = [curves["r_hat"].idxmax(), curves["ess"].idxmin()] if has_chains else []
    worst = table.index.isin(names)
    shown = table[~table["curve"] | table.index.str.startswith(first) | worst]
    return [("", "mean", "5%", "95%", "R-hat", "ESS")] + [
        (
            str(name),
            *map(_number, row[["mean", "5%", "95%"]]),
            f"{row['r_hat']:.2f}" if np.isfinite(row["r_hat"]) else "-",
            f"{row['ess']:,.0f}" if has_chains else "-",
        )
        for name, row in shown.iterrows()
    ]


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:#.3g}".rstrip(".")
