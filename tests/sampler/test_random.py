import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jhpp._jaxext import random
from jhpp._jaxext.words import constant, halves

pytestmark = pytest.mark.usefixtures("x64")

KEY = np.uint64(7)
N = 100_000


def test_fold_is_splitmix64():
    """The first outputs of that generator from seed 0."""
    words = random.key_grid(np.uint64(0), 3).tolist()
    assert words == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


def test_a_draw_does_not_depend_on_the_shape():
    small, large = (random.loggamma(random.key_grid(KEY, n, n), jnp.asarray(0.7)) for n in (3, 64))
    np.testing.assert_allclose(small, large[:3, :3], rtol=1e-13)


def test_uniforms_are_strictly_inside():
    low, high = random.uniform(jnp.array([0, 2**64 - 1], jnp.uint64))
    assert 0 < low < 1e-15
    assert 1 - 1e-15 < high < 1


def test_neighbouring_keys_are_independent():
    keys = random.key_grid(KEY, N)
    named = [random.key_grid(random.branch(KEY, name), N) for name in ("seats", "slices")]
    streams = [keys, jnp.roll(keys, 1), random.fold_in(keys, 0), random.fold_in(keys, 1), *named]
    correlations = np.corrcoef([random.uniform(stream) for stream in streams])
    assert np.abs(correlations - np.eye(len(streams))).max() < 4 / N**0.5


def test_normals():
    assert stats.kstest(random.normal(random.key_grid(KEY, N)), "norm").pvalue > 1e-4


@pytest.mark.parametrize("shape", [1e-4, 0.3, 1.0, 7.5, 1e9])
def test_log_gammas(shape):
    draws = random.loggamma(random.key_grid(KEY, N), jnp.asarray(shape))
    assert stats.kstest(draws, stats.loggamma(shape).cdf).pvalue > 1e-4


def dirichlet(log_shapes, live):
    rows = jnp.tile(jnp.array(log_shapes), (N, 1))
    return np.exp(random.log_dirichlet(random.key_grid(KEY, *rows.shape), rows, jnp.array([live])))


def test_dirichlet_margins_and_masks():
    weights = dirichlet([np.log(0.5), np.nan, np.log(3)], [True, False, True])
    assert stats.kstest(weights[:, 0], stats.beta(0.5, 3).cdf).pvalue > 1e-4
    assert not weights[:, 1].any()


@pytest.mark.parametrize("offset", [-20.0, -800.0, -1e9])
def test_dirichlet_becomes_a_die_as_its_shapes_underflow(offset):
    weights = dirichlet(np.log([1, 2, 5]) + offset, [True] * 3)
    np.testing.assert_allclose(weights.sum(1), 1, rtol=1e-12)
    np.testing.assert_allclose(weights.mean(0), special.softmax(np.log([1, 2, 5])), atol=0.006)


def test_the_generator_serves_jax_random():
    keys = random.as_jax_keys(random.key_grid(KEY, N))
    pairs = jax.vmap(lambda key: jax.vmap(jax.random.uniform)(jax.random.split(key)))(keys)
    assert stats.kstest(pairs.sum(1), stats.triang(0.5, scale=2).cdf).pvalue > 1e-4


def test_the_keys_are_the_same_in_32_bits():
    def keys():
        named = random.branch(constant(2**64 - 12345), "seats")
        return np.array(halves(random.fold_in(named, np.arange(-500, 500), 2**31 - 1)))

    expected = keys()
    with jax.enable_x64(False):
        np.testing.assert_array_equal(keys(), expected)


@pytest.mark.parametrize("shape", [1e-4, 1.0, 300.0, 1e7])
def test_log_gammas_in_float32(shape):
    with jax.enable_x64(False):
        draws = random.loggamma(random.key_grid(constant(7), N), jnp.asarray(shape))
    assert draws.dtype == np.float32
    assert stats.kstest(np.asarray(draws, float), stats.loggamma(shape).cdf).pvalue > 1e-4


def test_the_uniforms_of_trades_are_independent():
    """Of their neighbours in a tile and in the next tile, and of their own in another group."""
    keys, places = random.stacked_halves(random.key_grid(KEY, 2)), jnp.arange(10 * N)
    own, *others = (
        np.asarray(random.uniform_at(keys[group], places + shift), float)
        for group, shift in [(0, 0), (0, 1), (0, 64), (0, 2**16), (1, 0)]
    )
    assert stats.kstest(own, "uniform").pvalue > 1e-4
    for other in others:
        assert stats.chisquare(np.histogram2d(own, other, 64)[0].ravel()).pvalue > 1e-4
