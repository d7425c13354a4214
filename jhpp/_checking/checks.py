"""`Checks`, the public face of the model checks."""

import textwrap
from typing import Any

import pandas as pd

from jhpp._checking.findings import Findings
from jhpp._utils.errors import InputError
from jhpp._utils.text import align, html_table, html_text


class Checks:
    """Whether the model describes the data. Print it. `Fit.check` makes one."""

    def __init__(self, _findings: Findings) -> None:
        self._findings = _findings

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return all(check.passed for check in self._findings.checks)

    def to_frame(self) -> pd.DataFrame:
        """A row for each check, with its `finding`, its `p_value` and whether it `passed`."""
        rows = {x.name: (x.finding, x.p_value, x.passed) for x in self._findings.checks}
        return pd.DataFrame.from_dict(rows, "index", columns=["finding", "p_value", "passed"])

    def __repr__(self) -> str:
        table = align([row[:3] for row in self._findings.rows()])
        lines = [
            f"{line}  {row[3]}" for line, row in zip(table, self._findings.rows(), strict=True)
        ]
        return "\n".join([textwrap.fill(self._findings.verdict(), 88), "", *lines])

    def _repr_html_(self) -> str:
        verdict, rows = self._findings.verdict(), self._findings.rows()
        return f"<div><p>{html_text(verdict)}</p>{html_table(rows)}</div>"


def findings_of(checks: Any) -> Findings:
    """What the package's own code may read of the checks, once they are known to be such."""
    if not isinstance(checks, Checks):
        raise InputError(f"Give what fit.check() returns, not a {type(checks).__name__}.")
    return checks._findings  # noqa: SLF001
