"""Whether the chains agree, judged on quantities that do not depend on the dishes' labels."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jhpp._inference.run_state import Result
from jhpp._poisson.posterior.curves import KINDS, curves
from jhpp._posterior.export import TIMES, import_arviz, label

MAX_RHAT = 1.02
MIN_ESS = 400
_MIN_DRAWS = 8
_MAX_GROUPS = 16


class Verdict(NamedTuple):
    converged: bool
    text: str


class ConvergenceStats(NamedTuple):
    """The worst R-hat and the worst effective sample size among the curves."""

    rhat: float
    ess: float

    @property
    def is_enough(self) -> bool:
        return bool(self.rhat <= MAX_RHAT and self.ess >= MIN_ESS)


def rhat_and_ess(draws: Float[np.ndarray, "chain draw"]) -> tuple[float, float]:
    """Rank-normalised R-hat and bulk ESS, and never NaN.

    Chains that all stay at one value agree. Chains that stay at different values do not, and
    neither do chains too short to judge. A single chain is compared with itself, half to half.
    """
    if draws.shape[1] < _MIN_DRAWS:
        return np.inf, 0.0
    if np.ptp(draws) <= 1e-12 * np.abs(draws).max():
        return 1.0, float(draws.size)
    if not np.ptp(draws, axis=1).any():
        return np.inf, float(len(draws))
    if len(draws) == 1:
        draws = draws[0, draws.size % 2 :].reshape(2, -1)
    arviz, data = import_arviz(), xr.Dataset({"x": (("chain", "draw"), draws.astype(float))})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        # The rank method's folded half is NaN for a quantity that takes two values equally often.
        rhats = (float(arviz.rhat(data, method=method)["x"]) for method in ("rank", "z_scale"))
        rhat = next((rhat for rhat in rhats if not np.isnan(rhat)), np.inf)
        return rhat, float(np.nan_to_num(arviz.ess(data, method="bulk")["x"]))


def diagnose(result: Result, posterior: xr.Dataset) -> pd.DataFrame:
    """A row for each quantity that is watched. `curve` marks those that decide the verdict."""
    shares, others = _watched_curves(result, posterior), _other_parts(result, posterior)
    rows = {
        name: (
            draws.mean(),
            *np.quantile(draws, [0.05, 0.95]),
            *rhat_and_ess(draws),
            name in shares,
        )
        for name, draws in (shares | others).items()
    }
    columns = ["mean", "5%", "95%", "r_hat", "ess", "curve"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def _watched_curves(result: Result, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """A new day's, the first day's that has trades, and the groups'.

    Of many groups only a few are watched, as the worst of thousands would fail by chance.
    """
    day, paths = result.watched_day, result.tree.paths[1:]
    groups = np.unique(np.linspace(0, len(paths) - 1, min(len(paths), _MAX_GROUPS)).round())
    stems = {"volume": "volume", "trades": "trade"}
    whose: dict[tuple[str, str], np.ndarray] = {}
    for kind in KINDS if result.events.has_sizes else KINDS[1:]:
        name = f"{stems[kind]}_curve"
        if result.tree.parents:
            whose["new day", kind] = posterior[name].values
        if result.detail is None:
            whose[f"day {day}", kind] = posterior[f"day_{name}"].values[:, :, day]
        else:
            both = curves(result, np.array(TIMES), [result.tree.first_day + day])
            whose[f"day {day}", kind] = both[KINDS.index(kind), :, :, 0]
        for group in groups.astype(int):
            who = f"group {label(paths[group])}"
            whose[who, kind] = posterior[f"group_{name}"].values[:, :, group]
    return {
        f"{who}: {kind} by t = {time}": draws[..., index]
        for (who, kind), draws in whose.items()
        for index, time in enumerate(TIMES)
    }


def _other_parts(result: Result, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    others = {"log likelihood": result.draws.log_likelihood.sum(-1)}
    for name, draws in posterior.data_vars.items():
        if draws.ndim == 2:
            others[str(name)] = draws.values
        elif name in ("gamma_group", "gamma_day"):
            others[f"mean {name}"] = draws.values.mean(-1)
    return others


def worst(table: pd.DataFrame) -> ConvergenceStats:
    rows = table[table["curve"]]
    return ConvergenceStats(rows["r_hat"].max(), rows["ess"].min())


def assess_convergence(table: pd.DataFrame, result: Result) -> Verdict:
    (chains, draws), settings = result.draws.n_dishes.shape, result.settings
    (rhat, ess), others = worst(table), table[~table["curve"]]
    measured = (
        f"On the curves, the worst R-hat is {rhat:.3f} (at most {MAX_RHAT} is wanted) and the "
        f"worst effective sample size is {ess:,.0f} (at least {MIN_ESS})."
    )
    longer = "Run them longer: give a larger warmup and more draws, or call fit.resume(draws)."
    if (epochs := settings.warmup + draws * settings.thin) == settings.cap:
        longer = (
            f"The fit stopped at its cap of {epochs:,} epochs a chain. To go on, call "
            f"fit.resume({2 * draws}), or fit again with warmup={2 * settings.warmup}, "
            f"draws={draws} and thin={2 * settings.thin}."
        )
    if draws < _MIN_DRAWS:
        return Verdict(False, f"NOT CONVERGED: too few draws to tell if the chains agree. {longer}")
    if chains == 1:
        text = f"NOT CHECKED: one chain has no other to agree with. Run 4. {measured}"
        return Verdict(False, text if worst(table).is_enough else f"{text} {longer}")
    if rhat > MAX_RHAT:
        caution = "Do not trust the intervals."
        return Verdict(
            False, f"NOT CONVERGED: the chains do not agree. {measured} {caution} {longer}"
        )
    if ess < MIN_ESS:
        finding = "the chains agree so far, but on too few effective draws."
        return Verdict(False, f"NOT CONVERGED: {finding} {measured} {longer}")
    unsettled = ", ".join(others.index[others["r_hat"] > MAX_RHAT])
    caveat = (
        f" They still differ on these, so do not rely on them: {unsettled}." if unsettled else ""
    )
    return Verdict(True, f"Converged: the chains agree on the curves. {measured}{caveat}")
