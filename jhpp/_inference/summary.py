"""What `print(fit)` and a notebook show."""

import textwrap

import numpy as np
import pandas as pd

from jhpp._data.events import observations, outline
from jhpp._inference.run_state import Result
from jhpp._posterior.diagnostics import Verdict
from jhpp._utils.text import Row, align, html_table, html_text

_WIDTH = 88


def summarise(result: Result, table: pd.DataFrame, verdict: Verdict) -> str:
    """The data and the settings, the verdict, and a table of the first and the worst curves."""
    text = (textwrap.fill(line, _WIDTH) for line in [*settings_lines(result), "", verdict.text])
    return "\n".join([*text, "", *align(rows(table))])


def as_html(result: Result, table: pd.DataFrame, verdict: Verdict) -> str:
    """The same, for a notebook."""
    colour = "#20794d" if verdict.converged else "#b3341f"
    return (
        f'<div><p style="border-left: 4px solid {colour}; padding-left: 0.6em">'
        f"{html_text(verdict.text)}</p><p>{html_text(' '.join(settings_lines(result)))}</p>"
        f"{html_table(rows(table))}</div>"
    )


def settings_lines(result: Result) -> list[str]:
    settings, draws = result.settings, result.draws.n_dishes.shape[1]
    model = "Hierarchical" if settings.hierarchical else "Plain"
    thinned = f", one every {settings.thin:,} epochs," if settings.thin > 1 else ""
    lines = [
        f"{model} Poisson process fitted to {outline(result.events)}.",
        f"{settings.chains} {'chain' if settings.chains == 1 else 'chains'} of {draws:,} draws"
        f"{thinned} after {settings.warmup:,} warm-up epochs.",
        f"The {settings.sampler} sampler, {settings.component_step} steps, seed {settings.seed}.",
    ]
    if observations(result.events).is_binned:
        lines.append("A few events a day stand in for the bars, which is an approximation.")
    if result.detail is not None:
        lines.append(
            f"The fitted days' own curves keep {len(result.detail.epochs):,} of the draws."
        )
    if (part := result.part) is not None:
        lines.append(
            f"Those events are process {part.process}'s. The {part.processes} processes fitted "
            f"{sum(part.counts):,} together."
        )
    return lines


def rows(table: pd.DataFrame) -> list[Row]:
    first = table.index[0].split(":")[0]
    curves = table[table["curve"]]
    worst = table.index.isin([curves["r_hat"].idxmax(), curves["ess"].idxmin()])
    shown = table[~table["curve"] | table.index.str.startswith(first) | worst]
    return [("", "mean", "5%", "95%", "R-hat", "ESS")] + [
        (
            str(name),
            *map(_number, row[["mean", "5%", "95%"]]),
            f"{row['r_hat']:.2f}" if np.isfinite(row["r_hat"]) else "-",
            f"{row['ess']:,.0f}",
        )
        for name, row in shown.iterrows()
    ]


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:#.3g}".rstrip(".")
