"""The searches and sums of the vectorized path, against NumPy's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jhpp._jaxext import segments
from jhpp._jaxext.segments import count_up_to, segment_sum, take
from jhpp._jaxext.vectorizing import is_vectorized, vectorized

LENGTHS = [1, 31, 32, 33, 1024, 1025, 40_000]


@pytest.fixture(autouse=True)
def _vectorized():
    with vectorized():
        yield


@pytest.mark.parametrize("length", LENGTHS)
def test_count_up_to(length):
    ascending = np.sort(np.random.default_rng(length).integers(0, length // 2 + 1, length))
    values = np.arange(-2, length // 2 + 3)
    found = jax.jit(count_up_to)(ascending, values)
    np.testing.assert_array_equal(found, np.searchsorted(ascending, values, "right"))


@pytest.mark.parametrize("length", LENGTHS)
def test_segment_sums_with_empty_long_and_dropped_segments(length):
    rng = np.random.default_rng(length)
    segment = rng.choice(12, length, p=rng.dirichlet(np.full(12, 0.3)))
    rows, expected = rng.integers(-9, 9, (length, 3)), np.zeros((12, 3), int)
    np.add.at(expected, segment, rows)
    found = jax.jit(segment_sum, static_argnums=2)(rows, segment, 10)
    np.testing.assert_array_equal(found, expected[:10])


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_take_has_the_gradient_of_indexing_and_no_scatter(axis):
    array, index = np.random.default_rng(0).normal(size=(5, 5, 5)), jnp.array([4, 0, 0, 2, 4, 4])
    ours = jax.grad(lambda x: jnp.sin(take(x, index, axis).cumsum(axis)).sum())
    plain = jax.grad(lambda x: jnp.sin(jnp.take(x, index, axis).cumsum(axis)).sum())
    np.testing.assert_allclose(ours(array), plain(array), atol=1e-5)
    assert "scatter" in str(jax.make_jaxpr(plain)(array))
    assert "scatter" not in str(jax.make_jaxpr(ours)(array))


@pytest.mark.parametrize("width", [1, 8, 24, 64])
@pytest.mark.parametrize("form", [segments._in_one_reduction, segments._in_a_reduction_each])
def test_both_forms_of_the_masked_sums(form, width):
    rng = np.random.default_rng(width)
    segment, terms = rng.integers(0, 6, (9, width), "i4"), rng.normal(size=(2, 9, width))
    expected = np.einsum("trw,rws->trs", [np.ones((9, width)), *terms], np.eye(6, 5)[segment])
    np.testing.assert_allclose(
        jax.jit(form, static_argnums=0)(5, segment, *terms), expected, 0, 1e-5
    )


def test_a_jitted_function_is_traced_for_each_path():
    function = jax.jit(lambda: jnp.asarray(is_vectorized()))
    assert function()
    with vectorized(False):
        assert not function()
