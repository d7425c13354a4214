"""This module defines `Checks`, the public result of the model checks."""

import textwrap
from typing import Any

import pandas as pd

from jhpp._checking.findings import Findings
from jhpp._utils.errors import InputError
from jhpp._utils.text import align, html_table, html_text


class Checks:
    """This holds the results of the tests of whether a fitted model describes its data.

    `Fit.check` returns one. Print it for a verdict, with the meaning of any failure and the names
    of any unusual days, and a table of the checks. A check fails at a p-value of 0.005 or less.
    With many trades even a small flaw fails, so read each finding for its size. `plots.residuals`
    and `plots.envelope` draw the checks.

    Examples:
        >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
        >>> checks = fit.check()
        >>> checks.passed == all(checks.to_frame()["p_value"] > 0.005)
        True
    """

    def __init__(self, _findings: Findings) -> None:
        self._findings = _findings

    @property
    def passed(self) -> bool:
        """This is True if every check passed, with a p-value above 0.005."""
        return all(check.passed for check in self._findings.checks)

    def to_frame(self) -> pd.DataFrame:
        """Return the checks as a table.

        Returns:
            A frame with a row for each check, indexed by its name. The column `finding` says in
            words what was measured, `p_value` is the check's p-value, and `passed` is True if that
            is above 0.005.

        Examples:
            >>> fit = jhpp.fit(jhpp.simulate(like="pzza"))
            >>> table = fit.check().to_frame()
            >>> table.loc["Volume in 30min cells", "finding"]
            '90% intervals of simulated days hold ...%'
            >>> failed = table[~table["passed"]]
        """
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
    """Return the private `Findings` of a `Checks`, or raise an `InputError` for any other value."""
    if not isinstance(checks, Checks):
        raise InputError(f"Give what fit.check() returns, not a {type(checks).__name__}.")
    return checks._findings  # noqa: SLF001
