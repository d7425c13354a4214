"""A finished run, with what is worked out from it once: its export, diagnostics and verdict."""

from collections.abc import Mapping
from functools import cached_property

import pandas as pd
import xarray as xr

from jhpp._inference.model import Model
from jhpp._inference.run_state import Run
from jhpp._inference.verdict import Verdict
from jhpp._posterior import export
from jhpp._posterior.diagnostics import diagnose
from jhpp._posterior.posterior import Posterior


class Result:
    """A run of a model.

    Attributes:
        interrupted: Whether Ctrl-C cut it short.
        learnt: The groups of a saved file that hold what its forecasts had learnt, by name.
    """

    def __init__(
        self,
        model: type[Model],
        run: Run,
        interrupted: bool = False,
        learnt: Mapping[str, xr.Dataset] | None = None,
    ) -> None:
        self.model, self.run, self.interrupted, self.learnt = model, run, interrupted, learnt or {}

    @property
    def posterior(self) -> Posterior:
        return self.run.posterior

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat and the effective sample size of each quantity that is watched."""
        return diagnose(self.posterior)

    @cached_property
    def failure(self) -> str | None:
        """Why there are no diagnostics, if they fail. No such failure may cost the draws."""
        try:
            _ = self.diagnostics
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        return None

    @cached_property
    def verdict(self) -> Verdict:
        if self.failure is not None:
            return Verdict(
                False,
                f"NOT CHECKED: the diagnostics failed ({self.failure}). The draws are kept. Save "
                "them with fit.save, and once that is mended, jhpp.load will check them.",
            )
        return self.model.assess(self.diagnostics, self.run)

    def groups(self, with_curves: bool = True) -> dict[str, xr.Dataset]:
        """ArviZ's groups. A checkpoint leaves out the curves, which are slow to compute."""
        main = (
            self._posterior_group if with_curves else export.posterior_group(self.posterior, False)
        )
        return export.all_groups(self.posterior, self.run.statistics, main, with_curves)

    @cached_property
    def _posterior_group(self) -> xr.Dataset:
        return export.posterior_group(self.posterior)
