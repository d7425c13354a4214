import os

import jax
import matplotlib
import pytest
import shapes  # It must come before jhpp.
from support import (
    CASES,
    SMALL,
    WITH_HMC,
    bars_frame,
    bursty_days,
    case_events,
    case_prior,
    on_the_clock,
    three_days,
)

import jhpp
from jhpp._poisson.fitting.model import SAMPLERS
from jhpp._poisson.setup import inputs

jax.config.update("jax_num_cpu_devices", 3)
matplotlib.use("Agg")

# These halve the time to compile. `make calibrate` and `make installs` compile as users do.
# XLA aborts on a flag that it does not know, so they are only for the version that has them.
if jax.__version__.startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS",
        "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true "
        "--xla_cpu_use_fusion_emitters=false",
    )


def kernel_of(item):
    """The name of the test's kernel, if its arguments show that it is not the usual one."""
    if item.path.parent.name == "nightly":
        return "nightly"
    if item.path.parent.name == "bursty" and item.path.stem not in ("test_days", "test_density"):
        return "bursty"
    given = getattr(getattr(item, "callspec", None), "params", {})
    if given.get("sampler") in ("accelerated", "paper"):
        return given["sampler"]
    if item.path.parent.name == "coarsening" and item.path.stem not in ("test_batches", "test_k"):
        return "batches"
    return next((name for name in ("tree_fit", "bars_fit") if name in item.fixturenames), None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes all the tests of a kernel, or else of a file, to compile it only once.

    The slow groups go first, so that the workers end together.
    """
    for item in items:
        item.add_marker(pytest.mark.xdist_group(kernel_of(item) or item.path.stem))
    if "PYTEST_XDIST_WORKER" in os.environ:
        items.sort(key=lambda item: (not kernel_of(item), item.path.parent.name != "sampler"))


@pytest.fixture(scope="session", autouse=True)
def _share_compilations(tmp_path_factory, pytestconfig):
    """XLA's output is kept from run to run. jhpp's own cache is the run's, and not the user's."""
    own = tmp_path_factory.getbasetemp()
    os.environ["XDG_CACHE_HOME"] = str(own.parent if "PYTEST_XDIST_WORKER" in os.environ else own)
    kept = jax.config.jax_compilation_cache_dir or str(pytestconfig.rootpath / ".pytest_cache/xla")
    jax.config.update("jax_compilation_cache_dir", kept)


@pytest.fixture(autouse=True)
def _check_shapes_afresh():
    shapes.calls.clear()


@pytest.fixture(params=SAMPLERS)
def sampler(request, monkeypatch):
    """Each sampler. The accelerated one makes the HMC move that it keeps for busy days."""
    if request.param == "accelerated":
        monkeypatch.setattr(inputs, "default_plan", lambda *_: WITH_HMC)
    return request.param


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def small_fit():
    """Six trades on three days, where the chains converge in a moment."""
    case = CASES[1]
    return jhpp.fit(case_events(case), case_prior(case), warmup=100, draws=600, progress=False)


@pytest.fixture(scope="session")
def tree_fit():
    case = CASES[2]
    return jhpp.fit(case_events(case), case_prior(case), warmup=100, draws=1500, progress=False)


@pytest.fixture(scope="session")
def stock_fit():
    """Three days from the model, on the clock, under a name that is markup and mathematics."""
    events = on_the_clock(three_days(trades=36), "<b>$=1_$/x")
    return jhpp.fit(events, SMALL, chains=2, warmup=200, draws=200, progress=False)


@pytest.fixture(scope="session")
def bars_fit():
    """Two stocks of three days, with the kernel that their backtest takes."""
    sectors = {"A": "tech", "B": "tech", "C": "tech"}
    bars = jhpp.read_bars(bars_frame(days=3), sectors=sectors, calendar="XNYS")
    return jhpp.fit(bars, chains=2, warmup=100, draws=100, sampler="collapsed", progress=False)


@pytest.fixture(scope="session")
def batched_fit():
    """Twelve days of bursts and blocks, fitted with no options."""
    return jhpp.fit(bursty_days(), progress=False)
