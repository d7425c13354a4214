import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jhpp._jaxext.special import (
    cos_pi,
    exp2,
    expm1,
    gammaln_from_log,
    log_rising,
    simd_log,
    simd_log1p,
    softplus,
)
from jhpp._poisson.model.densities import (
    TimeTerms,
    log_beta_function,
    log_negbin,
    log_time_density,
    time_terms,
)

pytestmark = pytest.mark.usefixtures("x64")


def test_logarithms():
    x = np.concatenate([np.logspace(-300, 300, 5001), np.linspace(0.5, 2, 5001)])
    np.testing.assert_allclose(simd_log(x), np.log(x), rtol=1e-15)
    x = np.concatenate([x, -np.logspace(-300, -0.01, 1001), [0]])
    np.testing.assert_allclose(simd_log1p(x), np.log1p(x), rtol=2e-15)


def test_the_cosine():
    x = np.linspace(0, 1, 5001)
    np.testing.assert_allclose(cos_pi(x), np.cos(np.pi * x), rtol=0, atol=1e-15)


def test_exp2_in_float32():
    x = np.linspace(-120, 99, 100_001, dtype=np.float32)
    np.testing.assert_allclose(exp2(x), np.exp2(x.astype(float)), rtol=4e-7)
    low, high = exp2(np.float32([-1e30, 1e30]))
    assert 0 <= low < 1e-37
    assert np.isnan(exp2(np.float32(np.nan)))
    assert np.isfinite(16 * high)


def test_softplus_has_its_slope_at_zero():
    assert jax.grad(softplus)(0.0) == pytest.approx(0.5)


def test_log_gamma():
    logs = np.linspace(-600, 90, 5001)
    np.testing.assert_allclose(gammaln_from_log(logs), special.gammaln(np.exp(logs)), 1e-13, 1e-13)
    assert gammaln_from_log(jnp.asarray(-5000.0)) == pytest.approx(5000)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-11), ("float32", 1e-5)])
def test_the_slope_of_log_gamma(dtype, tolerance):
    logs = np.linspace(-80, 30, 1001, dtype=dtype)
    x = np.exp(logs.astype(float))
    slopes = jax.vmap(jax.grad(gammaln_from_log))(logs)
    np.testing.assert_allclose(slopes, x * special.digamma(x), tolerance, tolerance)


@pytest.mark.parametrize("r", [1e-200, 1e-3, 0.9, 17.0, 1e9, 1e30])
def test_log_rising_and_its_slope(r):
    factors = r + np.arange(400.0)
    x = np.arange(401.0)
    values, slopes = jax.jvp(lambda log_r: log_rising(log_r, x), (np.log(r),), (1.0,))
    np.testing.assert_allclose(values, np.append(0, np.log(factors).cumsum()), 1e-13, 1e-12)
    np.testing.assert_allclose(slopes, np.append(0, (r / factors).cumsum()), 1e-10)


def test_log_beta_function():
    a, b = np.meshgrid(*[np.logspace(-8, 4, 40)] * 2)
    np.testing.assert_allclose(
        log_beta_function(np.log(a), np.log(b)), special.betaln(a, b), 0, 1e-9
    )


def test_negbin_takes_the_odds():
    x = np.array([0, 1, 7, 8, 9, 1000, 10**7], float)
    expected = stats.nbinom.logpmf(x, 0.3, 1 / (1 + 40))
    np.testing.assert_allclose(log_negbin(x, np.log(0.3), np.log(40)), expected, rtol=1e-11)


def test_negbin_with_a_huge_r_is_poisson():
    log_r = np.log(6e16)
    assert log_negbin(np.float64(39), log_r, 4 - log_r) == pytest.approx(-5.22991, abs=1e-5)


@pytest.mark.parametrize("precision", [0.1, 3.0, 1e3, 1e7])
@pytest.mark.parametrize("mean", [0.002, 0.5, 0.9])
def test_the_density_of_times_in_float32(mean, precision):
    """The usual form of it would be out by about 1 at the last precision."""
    logs = np.log(np.array([[mean], [1 - mean]]) * precision).astype("f4")
    alpha, beta = np.exp(logs.astype(float))
    t = stats.beta.ppf(np.linspace(0.001, 0.999, 200), alpha, beta).clip(1e-15, 1 - 1e-15)
    with jax.enable_x64(False):
        found = log_time_density(TimeTerms(*time_terms(*logs)), *jnp.asarray(np.log([t, 1 - t])))
    rounding = 2e-5 + 3e-6 * np.sqrt(precision)
    np.testing.assert_allclose(found, stats.beta.logpdf(t, alpha, beta), 0, rounding)


@pytest.mark.parametrize(("r", "mean"), [(1e-3, 0.1), (0.3, 12), (50, 3), (1e9, 40)])
def test_negbin_in_float32(r, mean):
    x = np.array([0, 1, 2, 7, 40, 1000], float)
    with jax.enable_x64(False):
        found = log_negbin(*map(jnp.asarray, (x, np.log(r), np.log(mean / r))))
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, stats.nbinom.logpmf(x, r, r / (r + mean)), 1e-5, 2e-4)


@pytest.mark.usefixtures("x64")
def test_expm1_is_exact_to_rounding_on_both_sides_of_its_series():
    x = np.outer([-1, 1], np.geomspace(1e-300, 50, 4000) ** np.linspace(1, 0.2, 4000)).ravel()
    x = np.concatenate([x, np.linspace(-1, 1, 2001), [-np.inf]])
    np.testing.assert_allclose(expm1(jnp.asarray(x)), np.expm1(x), rtol=2e-15)
