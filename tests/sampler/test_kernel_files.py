"""Compiled kernels are kept for the next process, and the cache never gets in the way."""

import os
import subprocess
import sys
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jhpp._jaxext import kernel_files
from jhpp._jaxext.compiling import TunedJit

traced = Counter()


def power(x, exponent):
    traced["power"] += 1
    return {"power": x**exponent}


def as_a_new_process(x, exponent=2):
    """Whether it had to trace. Its result must be right either way."""
    before = traced["power"]

    def own(x, exponent):
        return power(x, exponent)

    found = TunedJit(own, static_argnames="exponent")(x, exponent=exponent)
    np.testing.assert_allclose(found["power"], np.asarray(x) ** exponent)
    return traced["power"] > before


@pytest.fixture
def folder(monkeypatch, tmp_path):
    """The other tests give JAX a cache, which then takes the place of ours."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    usual = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    yield tmp_path / "jhpp"
    jax.config.update("jax_compilation_cache_dir", usual)


def test_only_the_same_call_of_the_same_code_is_reused(folder, monkeypatch):
    x, settings = jnp.arange(3.0), dict(jax.config.values)
    assert as_a_new_process(x)
    assert not as_a_new_process(x + 1)
    assert jax.config.values == settings
    assert as_a_new_process(x, 3)
    assert as_a_new_process(x[:2])
    assert as_a_new_process(x.astype(int))
    assert as_a_new_process(elsewhere := jax.device_put(x, jax.devices()[1]))
    assert not as_a_new_process(elsewhere)
    with jax.enable_x64(True):
        assert as_a_new_process(x)
    monkeypatch.setattr(kernel_files, "_SOURCE", kernel_files._SOURCE[1:])
    assert as_a_new_process(x)


def test_a_damaged_file_is_replaced(folder):
    as_a_new_process(x := jnp.arange(3.0))
    [path] = folder.iterdir()
    whole = path.read_bytes()
    for damaged in (b"", whole[:-9], whole[:99] + bytes([whole[99] ^ 1]) + whole[100:]):
        path.write_bytes(damaged)
        assert as_a_new_process(x)
    assert not as_a_new_process(x)


def test_the_oldest_files_go(folder, monkeypatch):
    as_a_new_process(x := jnp.arange(3.0))
    [first] = folder.iterdir()
    os.utime(first, (0, 0))
    monkeypatch.setattr(kernel_files, "_MAX_BYTES", 2.5 * first.stat().st_size)
    assert all(as_a_new_process(x, exponent) for exponent in (3, 4))
    assert len(list(folder.iterdir())) == 2
    assert not first.exists()


@pytest.mark.parametrize("fault", ["a file", "open to all", "turned off"])
def test_without_a_usable_folder_it_compiles(folder, fault):
    folder.touch() if fault == "a file" else folder.mkdir(0o700)
    if fault == "open to all":
        folder.chmod(0o777)
    jax.config.update("jax_enable_compilation_cache", fault != "turned off")
    try:
        assert all(as_a_new_process(jnp.arange(3.0)) for _ in range(2))
    finally:
        jax.config.update("jax_enable_compilation_cache", True)


@pytest.mark.long
@pytest.mark.parametrize("model", ["poisson", "bursty"])
def test_a_second_process_makes_the_same_draws_without_tracing(model, tmp_path):
    """XLA's options are looked up only to trace a kernel, and blackjax is imported only then."""
    code = f"""import sys, jhpp
from jhpp._jaxext.compiling import _known_options
fit = jhpp.fit(jhpp.simulate(days=3, trades=30), model="{model}", chains=2, warmup=5, draws=5)
has_traced = "blackjax" in sys.modules or _known_options.cache_info().currsize > 0
print(has_traced, fit.curve([0.5]).tobytes().hex())"""
    env = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    env["XDG_CACHE_HOME"] = str(tmp_path)
    first, second = (
        subprocess.check_output([sys.executable, "-c", code], env=env, text=True).split()
        for _ in range(2)
    )
    assert (first[0], second[0]) == ("True", "False")
    assert first[1] == second[1]
