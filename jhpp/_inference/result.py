"""A result is a finished run with its export, diagnostics and verdict, each computed once."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jhpp._inference.model import Model
from jhpp._inference.run_state import Run
from jhpp._inference.verdict import Verdict
from jhpp._posterior import export, predictive_groups
from jhpp._posterior.diagnostics import diagnose
from jhpp._posterior.posterior import Posterior


class Result:
    """This holds a run of a model, and caches what is computed from it.

    Attributes:
        interrupted: Whether Ctrl-C cut the run short.
        learnt: The groups of the saved file that hold the forecaster's learned parameters, by name.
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
        """Return a table of the R-hat and effective sample size of each monitored quantity."""
        return diagnose(self.posterior)

    @cached_property
    def failure(self) -> str | None:
        """Return the error that the diagnostics raised, or None if they succeeded.

        Every error is caught, so that a failure of the diagnostics never loses the draws.
        """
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
        """Return ArviZ's groups. A checkpoint leaves out the curves, which are slow to compute."""
        main = (
            self._posterior_group
            if with_curves
            else export.posterior_group(self.posterior, with_curves=False)
        )
        return export.all_groups(self.posterior, self.run.statistics, main, with_curves)

    def groups_for_arviz(
        self, times: Float[np.ndarray, " times"] | None, posterior_predictive: bool, prior: bool
    ) -> dict[str, xr.Dataset]:
        """Return the groups with their curves at these times, and any predictive groups."""
        posterior = self.posterior
        main = self._posterior_group if times is None else export.posterior_group(posterior, times)
        found = export.all_groups(posterior, self.run.statistics, main, with_curves=True)
        times = main["time"].values
        if posterior_predictive or prior:
            found["observed_data"] = predictive_groups.observed_group(posterior, times)
        if posterior_predictive:
            found["posterior_predictive"] = predictive_groups.predictive_group(posterior, times)
        return found | (predictive_groups.prior_groups(posterior, times) if prior else {})

    @cached_property
    def _posterior_group(self) -> xr.Dataset:
        return export.posterior_group(self.posterior)
