"""The vectorized path of the paper's model: its steps, its program, and fits that take it."""

from dataclasses import replace
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from bare import run_chains, start_chains
from programs import dynamic_loops, float_scatter_sums, program_of
from scipy import special, stats
from support import (
    SMALL,
    VECTORIZED,
    WITH_HMC,
    PValue,
    assert_holds,
    assert_rejected,
    assert_same_draws,
    market,
    quick_for,
    settings,
    three_days,
)

import jhpp
from jhpp._api.models import MODELS
from jhpp._data.local_data import LocalData
from jhpp._inference import memory
from jhpp._inference.chain import Chain
from jhpp._jaxext import random
from jhpp._jaxext.compiling import TunedJit
from jhpp._jaxext.vectorizing import MEMORY_BUDGET, vectorized
from jhpp._poisson.fitting.model import SAMPLERS, PoissonModel
from jhpp._poisson.kernels.gibbs import moves
from jhpp._poisson.kernels.gibbs.assignments import draw_assignments, log_densities
from jhpp._poisson.kernels.gibbs.logits import build_logits, dish_densities
from jhpp._poisson.kernels.gibbs.statistics import drop_empty_dishes
from jhpp._poisson.kernels.gibbs.sticks import add_dishes
from jhpp._poisson.kernels.gibbs.tables import draw_table_counts_at_once
from jhpp._poisson.kernels.hmc.gridded import _spread
from jhpp._poisson.setup.capacity import Capacity
from jhpp._poisson.setup.tiling import Load, fewest_blocks
from jhpp._utils.process_group import SINGLE_PROCESS

KEY = np.uint64(7)
SHORT = {"chains": 2, "warmup": 5, "progress": False, "sampler": "collapsed", **VECTORIZED}


def on_both_paths(function, *arguments):
    """The function's results as a CPU traces it, and as the vectorized path does."""
    found = []
    for is_on in (False, True):
        with vectorized(is_on):
            found.append(jax.device_get(jax.jit(function)(*arguments)))
    return found


def assert_same_on_both_paths(function, *arguments, tolerance=1e-9):
    first, second = map(jax.tree.leaves, on_both_paths(function, *arguments))
    for one, other in zip(first, second, strict=True):
        np.testing.assert_allclose(one, other, tolerance, tolerance)


@pytest.fixture(scope="module")
def started():
    """A market's first state and its target, in several blocks."""
    chosen = settings(sampler="accelerated")
    [chain] = start_chains(market(2), SMALL, chosen, block_shape=(16, 4), plan=WITH_HMC)
    return chain.state, chain.problem.target


@pytest.mark.usefixtures("x64")
class TestStepsGiveTheSameDrawsOnBothPaths:
    def test_gamma_variates(self):
        shapes = jnp.geomspace(1e-3, 1e4, 20_000)
        assert_same_on_both_paths(random.loggamma, random.key_grid(KEY, len(shapes)), shapes)

    @pytest.mark.parametrize("keep_all", [False, True])
    def test_new_dishes(self, started, keep_all):
        state, target = started
        state = state._replace(
            log_concentrations=tuple(1.5 + 0 * x for x in state.log_concentrations)
        )

        def added(state):
            floor = state.weights[1].rest - 7
            state, overflow = add_dishes(KEY, state, target.hyper, 1, floor, keep_all)
            return state.n_dishes, state.dishes, state.weights, overflow

        n_dishes, *_, overflow = jax.jit(added)(state)
        assert n_dishes > state.n_dishes
        assert not overflow
        assert_same_on_both_paths(added, state)

    def test_too_few_sticks_are_an_overflow(self, started):
        state, target = started
        state = state._replace(
            log_concentrations=tuple(9 + 0 * x for x in state.log_concentrations)
        )
        with vectorized():
            after, overflow = add_dishes(KEY, state, target.hyper, 0, state.weights[0].rest - 1)
        assert after.n_dishes == state.n_dishes
        assert overflow

    @pytest.mark.parametrize("shift", [0.0, -500.0, 500.0])
    def test_the_pass_over_trades(self, started, shift):
        """The shifts take every weight out of float32's range."""
        state, (trades, *_) = started
        dishes = jnp.asarray(np.random.default_rng(0).normal(size=state.dishes.shape))
        state = state._replace(dishes=dishes, n_dishes=jnp.int32(40))

        def weighed(state):
            weights = shift + jnp.zeros(state.counts.shape)
            eligible = jnp.broadcast_to(state.live, weights.shape)
            logits = build_logits(dish_densities(state, trades), weights, eligible, precise=True)
            drawn = draw_assignments(KEY, trades, logits) * trades.live()
            return drawn, log_densities(trades, logits)

        assert_same_on_both_paths(weighed, state, tolerance=1e-4)

    def test_statistics(self, started):
        state, (trades, *_) = started
        assert_same_on_both_paths(lambda x: drop_empty_dishes(x, trades, x.assignments), state)

    def test_the_grid_of_the_hmc_move(self, started):
        trades = started[1].trades
        assert_same_on_both_paths(lambda x: _spread(x, x.grid, x.live()), trades, tolerance=1e-5)


@pytest.mark.parametrize(("n", "mass"), [(0, 1.0), (1, 1e-40), (16, 0.7), (17, 30.0), (700, 2.5)])
def test_table_counts_have_their_exact_mean_and_variance(n, mass):
    chances = mass / (mass + np.arange(n))

    def trial(seed, scale):
        shape = 40 * scale, 100
        with jax.enable_x64(False), vectorized():
            key = random.fold_in(random.constant(seed), 0)
            given = jnp.full(shape, n), jnp.full(shape, np.log(mass)), n * 4000 * scale + 1
            drawn = np.ravel(jax.jit(draw_table_counts_at_once, static_argnums=3)(key, *given))
        if n < 2:
            return {"fixed": (drawn == n).all()}
        squares = (drawn - chances.sum()) ** 2
        return {
            "mean": (drawn.mean() - chances.sum()) / stats.sem(drawn),
            "variance": (squares.mean() - chances @ (1 - chances)) / stats.sem(squares),
        }

    assert_holds(trial)


def after_slice_steps(is_vectorized, width, seed, scale):
    """Exact draws from two unequal peaks, after three steps, against the peaks' distribution."""
    rng, count = np.random.default_rng(seed), 20_000 * scale
    weights, means, deviations = np.array([[0.3, 0.7], [-1.0, 1.0], [0.1, 0.6]])
    peak = rng.choice(2, count, p=weights)
    start = x = jnp.asarray(rng.normal(means[peak], deviations[peak]))[None]

    def log_density(x, _):
        logs = jax.scipy.stats.norm.logpdf(x[0], means, deviations)
        return jax.nn.logsumexp(logs + np.log(weights))

    move = jax.jit(lambda keys, x: moves.slice_move(keys, x, log_density, x[0], width + 0 * x)[0])
    with vectorized(is_vectorized):
        for turn in range(3):
            x = move(random.key_grid(random.fold_in(random.constant(seed), turn), count), x)
    levels = special.ndtr((np.asarray(x).T - means) / deviations) @ weights
    return {"p": PValue(stats.kstest(levels, "uniform").pvalue), "moved": np.mean(x != start) > 0.5}


@pytest.mark.parametrize("width", [0.2, 1.0, 8.0])
@pytest.mark.parametrize("is_vectorized", [False, True])
def test_a_slice_step_keeps_its_target(is_vectorized, width):
    assert_holds(lambda *run: after_slice_steps(is_vectorized, width, *run))


@pytest.mark.parametrize("is_vectorized", [False, True])
def test_a_window_that_is_not_placed_at_random_is_noticed(is_vectorized, monkeypatch):
    window = moves._window
    monkeypatch.setattr(moves, "_window", lambda _, *given: window(jax.random.key(0), *given))
    assert_rejected(lambda *run: after_slice_steps(is_vectorized, 0.2, *run), "p")


def test_no_float32_uniform_for_blackjax_is_zero(monkeypatch):
    monkeypatch.setattr(
        random, "_key_array", lambda _, shape: random.as_words(jnp.zeros(shape, int))
    )
    assert (
        jax.random.uniform(
            random.as_jax_keys(random.key_grid(random.constant(0), 1))[0], (7,)
        ).min()
        > 0
    )


@pytest.mark.parametrize("name", SAMPLERS)
def test_an_epoch_has_few_loops_and_sums_floats_in_a_fixed_order(name):
    """Its only loops of unknown length are the passes over dishes, and the slice steps'."""
    plan, programs = WITH_HMC if name == "accelerated" else None, {}
    for method in ("parallel", "vectorized"):
        chosen = settings(chains=2, sampler=name, chain_method=method, precision="float32")
        programs[method] = program_of(start_chains(market(), SMALL, chosen, plan=plan)[0])
    assert float_scatter_sums(programs["parallel"])
    assert not float_scatter_sums(programs["vectorized"])
    assert dynamic_loops(programs["parallel"]) > 20
    assert dynamic_loops(programs["vectorized"]) == (8 if name == "accelerated" else 5)


def test_blocks_keep_within_the_budget():
    load = Load(chains=4, slots=128)
    most = MEMORY_BUDGET // load.bytes_a_tile(64)
    assert fewest_blocks(35_000 * 10, most)[0] == 1
    for tiles in (0, 1, most, most + 1, 10**8):
        blocks, rows = fewest_blocks(tiles, most)
        assert tiles <= blocks * rows
        assert (blocks - 1) * most < max(tiles, 1)
        assert rows * load.bytes_a_tile(64) <= MEMORY_BUDGET


def test_the_budget_covers_the_sums_over_many_slots():
    """Compiled for an H100, the float64 sums of 64 trades into 256 slots take 8,192 bytes."""
    assert Load(chains=1, slots=256).bytes_a_tile(64) >= 8192


def batch_of(fit):
    return fit._result.run.batch


@pytest.fixture(scope="module")
def whole():
    return jhpp.fit(three_days(), SMALL, draws=12, **SHORT)


def test_a_saved_fit_resumes_on_the_same_path_bit_for_bit(whole, tmp_path):
    jhpp.fit(three_days(), SMALL, draws=5, **SHORT).save(tmp_path / "fit.nc")
    resumed = jhpp.load(tmp_path / "fit.nc").resume(7, progress=False)
    assert_same_draws(batch_of(resumed), batch_of(whole))
    assert not np.array_equal(*whole.curve([0.5]))


def test_ctrl_c_and_a_checkpoint(whole, tmp_path, monkeypatch):
    advance, options = Chain.advance, SHORT | {"draws": 12, "checkpoint": tmp_path / "run.nc"}

    def until_interrupted(chain, stop):
        if chain.epoch >= 9:
            raise KeyboardInterrupt
        advance(chain, stop)
        chain.stride = 1

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="interrupted"):  # noqa: PT031
        patch.setattr(Chain, "advance", until_interrupted)
        stopped = jhpp.fit(three_days(), SMALL, **options)
    assert 0 < stopped.curve([0.5]).shape[1] < 12
    assert_same_draws(batch_of(jhpp.fit(three_days(), SMALL, **options)), batch_of(whole))


def test_progress_counts_every_chain(capsys):
    jhpp.fit(three_days(), SMALL, draws=12, **SHORT | {"progress": True})
    assert "34/34" in capsys.readouterr().err


def test_an_update_keeps_the_path(whole):
    later = jhpp.simulate(SMALL, days=1, trades=20, seed=3)
    updated = whole.update(later, warmup=2, draws=3, progress=False)
    assert updated._result.run.settings.chain_method == "vectorized"
    assert np.isfinite(updated.curve([0.5], day=3)).all()


def test_an_overflow_in_one_chain_grows_them_all_and_changes_no_draw():
    prior, found = replace(SMALL, gamma_root=6.0), []
    for slots in (8, 64):
        chosen = settings(chains=2, sampler="collapsed", **VECTORIZED)
        [chains] = start_chains(three_days(), prior, chosen, Capacity(slots, 0))
        found.append(run_chains([chains], 6, False))
        assert [len(state.dishes) for state in chains.fetch_state()] == [64, 64]
    assert_same_draws(*found, rtol=1e-3)


@quick_for("collapsed")
def test_two_devices_give_the_draws_of_one(sampler):
    """The HMC move's gradient is float32, so that sampler's two chains differ by more."""
    options = SHORT | {"precision": "float64", "warmup": 0, "draws": 4, "sampler": sampler}
    one, two = (jhpp.fit(market(), SMALL, devices=count, **options) for count in (1, 2))
    assert_same_draws(batch_of(one), batch_of(two), rtol=1e-3 if sampler == "accelerated" else 1e-7)


@pytest.mark.parametrize(
    ("platform", "method", "is_vectorized", "precision"),
    [
        ("cpu", None, False, "float64"),
        ("gpu", None, True, "float32"),
        ("tpu", None, True, "float32"),
        ("gpu", "parallel", False, "float32"),
        ("cpu", "vectorized", True, "float64"),
    ],
)
def test_the_defaults_follow_the_devices_given(
    platform, method, is_vectorized, precision, monkeypatch
):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu" if platform == "cpu" else "cpu")
    device = SimpleNamespace(platform=platform, process_index=0)
    chosen = settings(chain_method=method, coarsen="auto")
    model = PoissonModel(LocalData.of(three_days()), SMALL, chosen, (device,))
    assert (model.is_vectorized, model.default_precision()) == (is_vectorized, precision)


@pytest.mark.parametrize(
    ("capability", "precision"),
    [("9.0", "float64"), ("8.0", "float64"), ("7.5", "float32"), ("12.0", "float32")],
    ids=["H100", "A100", "T4", "RTX 5090"],
)
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_gpu_takes_float64_if_it_is_quick_at_it(model, capability, precision):
    device = SimpleNamespace(platform="gpu", process_index=0, compute_capability=capability)
    given = model(LocalData.of(three_days()), SMALL, settings(coarsen="auto"), (device,))
    assert given.default_precision() == precision


@pytest.mark.parametrize(("platform", "level"), [("gpu", 0), ("tpu", None), ("cpu", None)])
def test_a_gpus_kernels_are_not_chosen_by_timing(platform, level, monkeypatch):
    """On an H100, kernels that were chosen by timing gave other draws after each compilation."""
    kernel, jit, given = TunedJit(abs, ()), jax.jit, []

    def watched(function, compiler_options):
        given.append(compiler_options.get("xla_gpu_autotune_level"))
        return jit(function, compiler_options=compiler_options)

    monkeypatch.setattr(jax, "jit", watched)
    assert kernel.jitted(platform)(-1) == 1
    assert given == [level]


def test_a_bad_chain_method_is_refused():
    with pytest.raises(jhpp.InputError, match=r"chain_method.*vectorized"):
        jhpp.fit(three_days(), chain_method="sequential")


def test_memory_that_a_device_has_in_use_is_not_counted_as_free():
    counts = {"bytes_limit": 2**30, "bytes_in_use": 0}
    device = SimpleNamespace(process_index=0, memory_stats=lambda: counts)
    check = memory.Estimate(2**29, 0, 0, 0), False, (device,), SINGLE_PROCESS
    memory.check(*check)
    counts["bytes_in_use"] = 0.8 * 2**30
    with pytest.raises(jhpp.InputError, match=r"0\.2 GiB left"):
        memory.check(*check)
