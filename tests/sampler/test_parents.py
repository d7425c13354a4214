"""The density of the parents' weights in a glide, against one that is built from SciPy's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import one_chain

import jhpp
from jhpp._poisson.kernels.hmc.parents import condition_parents, weights_and_log_density
from jhpp._poisson.kernels.hmc.transforms import constrain
from jhpp._poisson.kernels.state import Measure

pytestmark = pytest.mark.usefixtures("x64")

GAMMA_GROUP, GAMMA_DAY = 2.0, 3.0
ABOVE, NU = np.array([0.3, 0.2, 0.1, 0.2]), np.array([0.4, 0.1, 0.2, 0.1])
IS_OPEN = np.array([[1, 1, 0, 0], [1, 0, 1, 0], [0, 0, 0, 0]], bool)
LOG_WEIGHTS = np.array([[3.0, 1, -4, -5], [2, -50, 0.5, -6], [-3, -3, -3, -3]])
"""The last dish is open on no day, and the second has vanished on one."""


def held_at(groups):
    events = jhpp.Events.from_arrays([[0.5]] * 3, groups=groups)
    prior = jhpp.Prior(gamma_day=GAMMA_DAY, gamma_group=GAMMA_GROUP)
    chain = one_chain(events, prior, sampler="paper")  # Its days are not padded.
    levels = chain.state.weights
    weights = [
        Measure(np.log(np.tile(share, (len(level.rest), 1))), level.rest)
        for share, level in zip([ABOVE, NU, NU][-len(levels) :], levels, strict=True)
    ]
    state = chain.state._replace(weights=tuple(weights))
    return condition_parents(np.uint64(1), state, chain.problem.target.hyper, IS_OPEN, LOG_WEIGHTS)


def expected(position, parents, children, masses):
    """Of the first parent's three coordinates, up to a constant."""

    def shares_and_sum(x):
        h = children * jnp.exp(constrain(x / children**0.5)[0])
        return jnp.append(h[:2] / h.sum(), h.sum())

    *shares, total = shares_and_sum(position)
    nu = NU[:3].sum() * np.append(shares, 1 - sum(shares))
    logs, days = LOG_WEIGHTS[:children, :3], stats.loggamma(GAMMA_DAY * nu)
    of_days = np.where(logs < -40, days.logcdf(-40), days.logpdf(logs)).sum()
    of_parent = (masses - 1) @ np.log(nu) + stats.gamma(parents.c[0, 0]).logpdf(total)
    return nu, of_days + of_parent + np.linalg.slogdet(jax.jacfwd(shares_and_sum)(position))[1]


@pytest.mark.parametrize(
    ("groups", "children", "masses"),
    [("aaa", 3, np.zeros(3)), ("aab", 2, GAMMA_GROUP * ABOVE[:3])],
    ids=["root", "stock"],
)
def test_the_density_of_the_parents(groups, children, masses):
    parents, start = held_at(list(groups))
    np.testing.assert_array_equal(parents.moving[0], [True, True, True, False])
    rng, gaps = np.random.default_rng(0), []
    for shift in [0, *rng.normal(size=(4, *start.shape))]:
        position = start + shift * parents.moving
        log_nu, log_density = weights_and_log_density(position, parents, IS_OPEN, LOG_WEIGHTS)
        nu, truth = expected(position[0, :3], parents, children, masses)
        np.testing.assert_allclose(np.exp(log_nu[0, :3]), nu)
        assert np.allclose(nu, NU[:3]) == (not gaps)
        gaps.append(log_density - truth)
    assert np.ptp(gaps) < 1e-8
