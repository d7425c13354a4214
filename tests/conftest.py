import os

import jax
import pytest
from support import CASES, case_events, case_prior

import jhpp

jax.config.update("jax_num_cpu_devices", 2)


@pytest.fixture(scope="session", autouse=True)
def _share_compilations(tmp_path_factory):
    """Workers compile the same few kernels, so they share a cache, by default for one run."""
    run = tmp_path_factory.getbasetemp()
    shared = run.parent if "PYTEST_XDIST_WORKER" in os.environ else run
    cache = jax.config.jax_compilation_cache_dir or str(shared / "xla")
    jax.config.update("jax_compilation_cache_dir", cache)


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
