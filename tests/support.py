"""What several test files share.

Compiling is most of the suite's time. Most tests therefore use three days and at most 128 trades
with sizes, which all take the same kernel.
"""

import os
import re

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bare import start_chains
from scipy import signal

import jhpp
from jhpp._benchmark.checks import exact_cases
from jhpp._data.local_data import LocalData
from jhpp._data.tree import Tree
from jhpp._inference.chain import chains_of
from jhpp._inference.result import Result
from jhpp._inference.run_state import Settings
from jhpp._poisson.fitting.model import SAMPLERS, PoissonModel
from jhpp._poisson.fitting.problem import build_problem
from jhpp._poisson.setup.gridding import GridResolution
from jhpp._poisson.setup.inputs import Setup
from jhpp._poisson.setup.plan import SamplerPlan
from jhpp._poisson.setup.tiling import Load
from jhpp._poisson.setup.trades import Trades
from jhpp._posterior.export import import_arviz
from jhpp._utils.process_group import SINGLE_PROCESS

CASES = exact_cases()
SMALL = jhpp.Prior(alpha=(1, 0.05), beta=(1, 0.05), gamma_root=(4, 3), gamma_day=(4, 1.5))
"""A prior under which the arrays seldom grow."""
BROAD = jhpp.Prior(alpha=(2, 2), beta=(2, 2), r=(2, 4), gamma_root=(4, 3), gamma_day=(4, 1.5))
"""Its dishes are broad enough for the HMC move on `COARSE`. Those of `SMALL` seldom are."""

HOURS = ("09:30", "16:00")
U_SHAPE = (1 + 3 * np.linspace(-1, 1, 26) ** 2) / (26 + 3 * np.sum(np.linspace(-1, 1, 26) ** 2))

COARSE = GridResolution(20, free=3, loose=1, narrowest_sizes=1.0, padding=16)
WITH_HMC = SamplerPlan(512, 0, COARSE, every=1, steps=8, first_hmc=0)
"""What busy days get, forced on a few trades. Dishes are held both for breadth and for rank."""

VECTORIZED = {"chain_method": "vectorized", "precision": "float32"}
"""What a GPU gets by default."""

KERNELS = [("accelerated", "slice"), ("collapsed", "slice"), ("paper", "hmc")]
"""One component step for each sampler, for tests in which each kernel would compile again."""
QUICK_KERNELS = [
    *KERNELS[:2],
    ("collapsed", "hmc"),
    ("paper", "slice"),
    pytest.param("paper", "hmc", marks=pytest.mark.long),
]
"""Every sampler and both steps. `make calibrate` covers the other pairs."""


def quick_for(*quick):
    """Run a test under every sampler, but under the others only in `make calibrate`."""
    cases = [x if x in quick else pytest.param(x, marks=pytest.mark.long) for x in SAMPLERS]
    return pytest.mark.parametrize("sampler", cases, indirect=True)


def case_events(case, empty_days=0):
    days = case["days"] + [{"t": [], "q": []}] * empty_days
    columns = ([day.get(key, ()) for day in days] for key in ("t", "q", "path"))
    return jhpp.Events.from_arrays(*columns)


def case_prior(case):
    return jhpp.Prior(**case["prior"])


def three_days(seed=0, trades=30):
    return jhpp.simulate(SMALL, days=3, trades=trades, seed=seed)


def on_the_clock(events, name="XYZ"):
    """The same days, as a stock with dates."""
    dates = np.busday_offset("2024-01-02", np.arange(len(events))).astype(str)
    sizes, groups = events.sizes if events.has_sizes else None, [name] * len(events)
    return jhpp.Events.from_arrays(events.times, sizes, groups, dates=dates, session=HOURS)


def bars_frame(days=4, symbols=("A", "B"), seed=0, noise=0.5):
    """Quarter hours with a U shape, a level that persists, bursts, and noise."""
    rng, frames = np.random.default_rng(seed), []
    dates = np.busday_offset("2024-01-02", np.arange(days)).astype("datetime64[m]")
    stamps = (dates[:, None] + (570 + 15 * np.arange(26)).astype("timedelta64[m]")).ravel()
    for symbol in symbols:
        level = signal.lfilter([0.3], [1, -0.7], rng.normal(size=days))
        cluster = signal.lfilter([0.2], [1, -0.8], rng.normal(size=(days, 26)))
        logs = (
            np.log(1e6 * U_SHAPE) + level[:, None] + cluster + noise * rng.normal(size=(days, 26))
        )
        columns = {"symbol": symbol, "timestamp": stamps, "volume": np.exp(logs).round().ravel()}
        frames.append(
            pd.DataFrame(columns | {"close": 50 + rng.normal(0, 0.1, days * 26).cumsum()})
        )
    return pd.concat(frames, ignore_index=True)


def market(repeats=1):
    """Five days of four stocks in two sectors. One day is empty."""
    rng, counts = np.random.default_rng(0), [40, 9, 0, 25, 30] * repeats
    stocks = [("a", "x"), ("a", "x"), ("a", "y"), ("b", "z"), ("b", "w")] * repeats
    times, sizes = [rng.beta(0.8, 0.8, n) for n in counts], [rng.integers(1, 9, n) for n in counts]
    return jhpp.Events.from_arrays(times, sizes, stocks)


def child_environment():
    """A child process shares the tests' compilations, and has one device."""
    cache = {"JAX_COMPILATION_CACHE_DIR": jax.config.jax_compilation_cache_dir}
    return os.environ | cache | {"JAX_NUM_CPU_DEVICES": "1"}


def settings(**changes):
    usual = {"chains": 1, "warmup": 0, "thin": 1, "seed": 0, "hierarchical": True}
    return Settings(**usual | {"sampler": "collapsed", "component_step": "slice"} | changes)


def default_model_of(events, coarsen="auto"):
    """The paper's model as a fit with no options makes it, before any sampling."""
    model = PoissonModel(LocalData.of(events), None, settings(coarsen=coarsen), ())
    model.prior = model.default_prior({})
    return model


def default_prior_of(events):
    return default_model_of(events).prior


def bursty_days(seed=0, days=12, bursts=250, mean_burst=8, names=("XYZ",), early=0.8):
    """Days of clustered trades with a U shape, sizes with a long tail, and a few large blocks.

    Each day tilts the shape at random. Trades are larger in the morning, and a burst's are alike.
    """
    rng, times, sizes = np.random.default_rng(seed), [], []
    for day in range(days * len(names)):
        count, tilt = rng.poisson(bursts * rng.lognormal(0, 0.2)), rng.lognormal(0, 0.1)
        lengths, centres = rng.geometric(1 / mean_burst, count), rng.beta(early * tilt, 0.8, count)
        t = (centres.repeat(lengths) + rng.normal(0, 1e-4, lengths.sum())).clip(0, 1)
        scale = (rng.lognormal(0, 0.7, count) * (6 - 4 * centres)).repeat(lengths)
        q = rng.geometric(1 / (1 + scale))
        if day % 4 == 1:
            q[rng.integers(len(q))] = q.sum()
        times.append(t)
        sizes.append(q)
    dates = np.tile(np.busday_offset("2024-01-02", np.arange(days)).astype(str), len(names))
    groups = [name for name in names for _ in range(days)]
    return jhpp.Events.from_arrays(times, sizes, groups, dates=dates, session=HOURS)


def shares_done(events, x, of):
    """The share of each day's trades or volume that is done by these times, from the raw data."""
    days = zip(events.times, events.sizes, strict=True)
    weighted = ((t, q if of == "volume" else np.ones(len(t))) for t, q in days)
    return np.array([w @ (t[:, None] <= x) / w.sum() for t, w in weighted if len(t)])


def one_chain(events, prior=None, capacity=None, block_shape=None, **changes):
    return start_chains(events, prior or SMALL, settings(**changes), capacity, block_shape)[0]


def assert_hmc_moves_were_accepted(batch):
    """They must have been both taken and refused, or their test shows nothing."""
    assert 0.3 < batch.statistics["glide_acceptance"].mean() < 0.98


def facts_of(fit):
    """Something from every part of a saved file."""
    events, data = fit.events, fit.to_arviz()
    states = jax.tree.leaves(fit._result.run.states)
    return {
        "events": repr([events.groups, events.dates, events.untraded, dict(events.left_out)]),
        "reading": repr([events.session, events.timezone, events.lot]),
        "trades": float(np.concatenate(events.times) @ np.concatenate(events.sizes)),
        "prior": repr([fit.prior.alpha, fit.prior.gamma_day]),
        "new day": fit.curve([0.3]).mean(),
        "last day": fit.curve([0.3], day=-1).mean(),
        "intensity": fit.intensity([0.3], day=0).mean(),
        "tables": float(data.posterior["n_tables"].mean()),
        "log likelihood": float(data.log_likelihood["trades"].mean()),
        "moved": float(data.sample_stats["share_moved"].mean()),
        "states": float(sum(np.sum(np.clip(x, -100, 100)) for x in states)),
    }


def coarsened_facts_of(fit):
    """The sampler's events, and what is drawn on demand from the record of the coarsening."""
    posterior = fit._result.posterior
    sampled, record = posterior.sampled_events, posterior.coarsening
    found = [
        np.concatenate(sampled.times) @ np.concatenate(sampled.sizes),
        record.blocks.lots.sum(),
    ]
    found += [x.sum() for x in (record.k, record.dispersion, record.size_dispersion)]
    curves = fit.curve([0.3]), fit.curve([0.3], day=1), fit.intensity([0.3], of="trades")
    return [float(x) for x in (*found, *map(np.mean, curves))]


def bursty_facts_of(fit):
    """The same for the bursty model. A fitted day's curve is drawn on demand, so it is left out."""
    run = fit._result.run
    posterior = run.posterior
    parts = run.states, posterior.draws, posterior.mode, posterior.cells.amounts, run.statistics
    sums = [float(sum(np.abs(x).sum(dtype=float) for x in jax.tree.leaves(y))) for y in parts]
    return [fit.curve([0.3]).mean(), fit.intensity([0.3], of="trades").max(), *sums]


def standard_error(draws):
    """The Monte Carlo standard error of the mean of (chain, draw) draws."""
    data = xr.Dataset({"x": (("chain", "draw"), np.asarray(draws, float))})
    return float(import_arviz().mcse(data, method="mean")["x"])


def z_score(draws, expected, expected_error=0.0):
    return (np.mean(draws) - expected) / np.hypot(standard_error(draws), expected_error)


def odd_lots_frame():
    """Three days of trades of under a lot, with prices, and one trade after each close."""
    minutes = np.array([571, 600, 655, 720, 801, 870, 930, 958, 1050])
    days = pd.to_datetime(["2024-01-02", "2024-01-03", "2024-01-04"]).repeat(len(minutes))
    rows = {"symbol": "A", "timestamp": days + pd.to_timedelta(np.tile(minutes, 3), "min")}
    return pd.DataFrame(rows | {"size": 7 + 13 * np.arange(27) % 90, "price": 50.0 + np.arange(27)})


def autocorrelation_time(draws):
    """Of (chain, draw) draws. It is 1 at the least, and for draws that never change."""
    draws = np.asarray(draws, float)
    return max(draws.size * standard_error(draws) ** 2 / draws.var(), 1) if np.ptp(draws) else 1


def z_of_probability(draws, value, probability):
    """The z-score of how often the draws equal `value`, with the error that the null implies.

    A chain that misses a rare value by chance also underestimates its variance and its
    autocorrelation. So the variance is the known one, and the time is no less than the draws' own.
    """
    hits = np.asarray(draws) == value
    time = max(autocorrelation_time(hits), autocorrelation_time(draws))
    return (hits.mean() - probability) / np.sqrt(probability * (1 - probability) * time / hits.size)


class PValue(float):
    """Marks one of a trial's results as a p-value."""


def is_failure(result):
    """A z-score fails at four errors, a `PValue` at 1e-4, and a condition if it is false."""
    if isinstance(result, bool | np.bool_):
        return not result
    return not (result > 1e-4 if isinstance(result, PValue) else abs(result) < 4)


def failures_in(results):
    assert results
    return {name: x for name, x in results.items() if is_failure(x)}


def confirmed(failures, trial):
    """Those of a first run's failures that a second run has too.

    It is independent and four times as long. So it doubles the z-score of a real fault, and seldom
    repeats an accident.
    """
    again = failures_in(trial(1, 4)) if failures else {}
    return {name: x for name, x in again.items() if name in failures}


def assert_holds(trial):
    """The assertion of a test whose outcome depends on a chain's luck.

    Each processor's rounding gives its own chain, so a fixed seed does not fix that luck.
    `trial(seed, scale)` runs a chain for `scale` times its usual draws, and returns a dict of
    results, as `is_failure` takes them. A condition has no measure of how far it failed, so one
    that fails must then hold in three longer runs.
    """
    first = failures_in(trial(0, 1))
    failures = confirmed(first, trial)
    conditions = {name for name, x in first.items() if isinstance(x, bool | np.bool_)}
    for seed in (2, 3) if conditions and not failures else ():
        failures |= {x: y for x, y in failures_in(trial(seed, 4)).items() if x in conditions}
    assert not failures, failures


def assert_rejected(trial, *names):
    """For a negative control: `assert_holds` would fail, and on these results among others.

    The costly second run is left out if all the named z-scores pass 8, as it would score about 16.
    """
    failures = failures_in(trial(0, 1))
    if not (names and all(abs(failures.get(name, 0)) > 8 for name in names)):
        failures = confirmed(failures, trial)
    assert failures, "the fault went unnoticed"
    assert failures.keys() >= set(names), failures
    return failures


def exact_scores(fit, exact):
    if fit._result.run.statistics["glide_acceptance"].any():
        assert_hmc_moves_were_accepted(fit._result.run.batch)
    draws, stock = fit._result.posterior.draws, fit.events.groups[0]
    measured = {
        "mean_dishes": draws.n_dishes,
        "mean_tables_first_day": draws.n_tables[..., 0],
        "first_day_share_before_half": fit.curve([0.5], day=0, of="trades")[..., 0],
        "next_day_share_before_half": fit.curve([0.5], group=stock, of="trades")[..., 0],
    }
    scores = {name: z_score(values, exact[name]) for name, values in measured.items()}
    for count, probability in enumerate(exact["p_dishes"], 1):
        if probability > 0.02:
            scores[f"P({count} dishes)"] = z_of_probability(draws.n_dishes, count, probability)
    return scores


def assert_same_draws(first, second, rtol=0.0):
    """Two batches have the same draws and the same statistics."""
    first, second = (batch.draws._asdict() | batch.statistics for batch in (first, second))
    assert first.keys() == second.keys()
    for name, one in first.items():
        loose = rtol and name in ("weights", "log_likelihood")  # these pass through float32
        np.testing.assert_allclose(one, second[name], 1e-5 if loose else rtol, rtol, False, name)


def trades_of(times, sizes=None):
    """Each day's times and sizes end to end, in the order given."""
    counts = np.array([len(day) for day in times])
    lots = None if sizes is None else np.concatenate(sizes)
    days = counts, counts, [()] * len(counts), range(len(counts))
    return Trades(np.concatenate(times), lots, *days, SINGLE_PROCESS)


def setup_of(events, prior=SMALL, sampler="accelerated", plan=None):
    setup = Setup(Trades.of(LocalData.of(events)), Tree.of(events.groups), prior, sampler)
    if plan is not None:
        setup.plan = plan
    return setup


def chain_from(state, events, prior, chosen, plan):
    """A chain that starts at this state."""
    model = PoissonModel(LocalData.of(events), prior, chosen, ())
    model.setup.plan = plan
    load = Load(1, len(state.dishes)) if model.is_vectorized else None
    problem = build_problem(model.sampler, model.setup, precision=chosen.precision, load=load)
    return chains_of(problem, chosen, [state], model.is_vectorized)[0]


def state_of(chain):
    """The state of a lone chain on the host, on either path."""
    [state] = chain.problem.fetch_all([chain.state])
    return state


class Lowered(Exception):
    """Carries a kernel's text for a TPU out of the call that would have compiled it."""


def lower_instead(function, **options):
    """A stand-in for `tuned_jit`, whose kernel raises `Lowered`."""

    def call(*arguments, **static):
        traced = jax.jit(function, **options).trace(*arguments, **static)
        raise Lowered(traced.lower(lowering_platforms=("tpu",)).as_text())

    return call


def has_64_bit_arrays(program):
    """But for the unsigned counter that JAX's own generator has on every platform."""
    arrays = re.sub(r"dense<[^>]*> : tensor<[\dx]*i64>", "", program)  # Those are attributes.
    return bool(re.search(r"[<x][fi]64>", arrays))


def fit_of(run):
    return jhpp.Fit(Result(PoissonModel, run))
