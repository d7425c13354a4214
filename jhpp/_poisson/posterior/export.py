"""This module writes and reads the paper's model's arrays in the ArviZ export and saved file.

The names here are part of the file format.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from jaxtyping import Float, Int
from scipy import special

from jhpp._poisson.coarsening.coarsening import Blocks, Coarsening
from jhpp._poisson.model.prior import PARAMETERS, base_measure
from jhpp._poisson.posterior.draws import DayWeights, Draws, Measures
from jhpp._posterior.export import dataset
from jhpp._posterior.posterior import SAMPLE, Variables

_BY_DAY = (*SAMPLE, "day")
_OF_DAYS = ("trades", "lots", "k", "dispersion", "size_dispersion", "size_covariance")
"""These fields of `Coarsening` are saved by day, under their own names."""

_FLAGS = ("is_batched", "averages_days")


def variables(measures: Measures, mean_sizes: Float[np.ndarray, "chain draw"] | None) -> Variables:
    """Return the quantities that do not depend on the dishes' labels, except any that are fixed."""
    draws, prior, first_day = measures.draws, measures.prior, measures.tree.first_day
    found: Variables = {} if mean_sizes is None else {"mean_size": (SAMPLE, mean_sizes)}
    found["n_dishes"] = SAMPLE, draws.n_dishes
    found["n_tables"] = _BY_DAY, draws.n_tables
    found["total"] = _BY_DAY, draws.totals * measures.coarsening.trades_an_event
    if first_day and isinstance(prior.gamma_root, tuple):
        found["gamma_root"] = SAMPLE, draws.concentrations[..., 0]
    if first_day > 1 and isinstance(prior.gamma_group, tuple):
        found["gamma_group"] = (*SAMPLE, "group"), draws.concentrations[..., 1:first_day]
    if isinstance(prior.gamma_day, tuple):
        found["gamma_day"] = _BY_DAY, draws.concentrations[..., first_day:]
    for index, (_, rate) in enumerate(base_measure(prior, measures.has_sizes)):
        if isinstance(rate, tuple):
            found[f"{PARAMETERS[index]}_rate"] = SAMPLE, draws.rates[..., index]
    return found


def log_likelihoods(measures: Measures) -> Variables:
    """Return each day's log likelihood of its events, and the log likelihood of their count.

    Both are conditional on the day's own weights and Λ, so neither can be compared with another
    model's. Having two arrays makes ArviZ refuse such a comparison, as it will not choose one.
    """
    draws, coarsening = measures.draws, measures.coarsening
    counts = coarsening.counts
    of_counts = special.xlogy(counts, draws.totals) - draws.totals - special.gammaln(counts + 1)
    name = "batches" if (coarsening.k > 1).any() else "trades"
    return {name: (_BY_DAY, draws.log_likelihood), "count": (_BY_DAY, of_counts)}


def groups(measures: Measures, has_all_nodes: bool) -> dict[str, xr.Dataset]:
    """Return the export's groups for every node's sampled measure, and for the coarsening.

    A dish's slot changes from draw to draw.
    """
    draws, coarsening = measures.draws, measures.coarsening
    live = np.arange(draws.dishes.shape[-1]) < draws.n_dishes[..., None]
    names = list(PARAMETERS[: draws.dishes.shape[2]])
    drawn: Variables = {
        name: ((*SAMPLE, "dish"), np.where(live, draws.dishes[:, :, index], np.nan))
        for index, name in enumerate(names)
    }
    drawn["weight"] = (*SAMPLE, "node" if has_all_nodes else "upper_node", "dish"), draws.weights
    drawn["rest"] = (*SAMPLE, "node"), draws.rests
    drawn["concentration"] = (*SAMPLE, "node"), draws.concentrations
    drawn["rate"] = (*SAMPLE, "parameter"), draws.rates
    if coarsening.is_batched:
        drawn["total_batches"] = _BY_DAY, draws.totals
    found = {"measures": dataset(drawn, {"parameter": names})}
    if coarsening.changes_events or coarsening.averages_days:
        record: Variables = {name: ("day", getattr(coarsening, name)) for name in _OF_DAYS}
        record |= {f"block_{x}": ("block", y) for x, y in coarsening.blocks._asdict().items()}
        record |= {name: ((), int(getattr(coarsening, name))) for name in _FLAGS}
        found["coarsening"] = dataset(record)
    return found


def day_variables(draws: Draws) -> Variables:
    """Return the variables of the `days` group, from the draws that have every day's weights."""
    return {"weight": ((*SAMPLE, "node", "dish"), draws.weights)}


def read_groups(
    saved: Mapping[str, xr.Dataset], trades: Int[np.ndarray, " days"]
) -> tuple[Draws, Coarsening, DayWeights | None]:
    """Read back what the export wrote. A file with no coarsening is a fit of unchanged trades."""
    posterior, measures, by_day = saved["posterior"], saved["measures"], saved["log_likelihood"]
    dishes = [np.nan_to_num(measures[name].values) for name in measures["parameter"].values]
    draws = Draws(
        n_dishes=posterior["n_dishes"].values,
        n_tables=posterior["n_tables"].values,
        totals=measures.get("total_batches", posterior["total"]).values,
        dishes=np.stack(dishes, 2),
        weights=measures["weight"].values,
        rests=measures["rest"].values,
        concentrations=measures["concentration"].values,
        rates=measures["rate"].values,
        log_likelihood=by_day["batches" if "batches" in by_day else "trades"].values,
    )
    coarsening, days = Coarsening.none(trades), saved.get("days")
    if (record := saved.get("coarsening")) is not None:
        fields: dict = {name: record[name].values for name in _OF_DAYS}
        fields |= {name: bool(record[name]) for name in _FLAGS}
        blocks = Blocks._make(record[f"block_{name}"].values for name in Blocks._fields)
        coarsening = Coarsening(**fields, blocks=blocks)
    thinned = None if days is None else DayWeights(days["draw"].values, days["weight"].values)
    return draws, coarsening, thinned
