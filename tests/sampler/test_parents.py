"""The parents' move against its conditional distribution, which later steps would hide."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats
from support import assert_within_four_errors, one_chain

import jhpp
from jhpp._sampler import parents, random
from jhpp._sampler.coordinates import unfold
from jhpp._sampler.state import Measure

pytestmark = pytest.mark.usefixtures("x64")

COUNTS = np.array([[40, 1], [25, 0]], np.int32)
SHAPE, RATE, SERVED, ABOVE = 3.0, 0.5, 0.8, np.array([0.5, 0.2])


def exact_means(masses):
    """The first dish's logit share and the first day's log γ, by quadrature."""
    logit, log_gamma = np.linspace(-15, 15, 601)[:, None], np.linspace(-6, 5, 441)
    nu, gamma = SERVED * special.expit([logit, -logit]), np.exp(log_gamma)
    days = [
        np.exp(SHAPE * log_gamma - RATE * gamma)
        * special.poch(gamma * nu, n[:, None, None]).prod(0)
        / special.poch(gamma, n.sum())
        for n in COUNTS
    ]
    density = days[0] * days[1].sum(1, keepdims=True) * (nu ** masses[:, None, None]).prod(0)
    return [(density * x).sum() / density.sum() for x in (logit, log_gamma)]


def scores(groups):
    """Many short chains of this move alone. A stock's prior has the masses γν of the root."""
    events = jhpp.Events.from_arrays([[0.5]] * len(groups), groups=groups)
    prior = jhpp.Prior(gamma_day=(SHAPE, RATE), gamma_group=2.0)
    chain = one_chain(events, prior)
    model, deep = chain.problem.model, len(chain.state.weights) > 2
    shares = [ABOVE] * deep + [[SERVED / 2] * 2] * 2
    state = chain.state._replace(
        counts=np.pad(COUNTS, [(0, len(groups) - 2), (0, 0)]),
        weights=tuple(
            Measure(np.log(np.tile(share, (len(level.rest), 1))), level.rest)
            for share, level in zip(shares, chain.state.weights, strict=True)
        ),
    )

    def run(key):
        def move(turn, state):
            return parents.draw_parents(random.fold(key, turn), state, model)[0]

        end = jax.lax.fori_loop(0, 25, move, state)
        logs = end.weights[-2].dishes[0]
        return jnp.stack([logs[0] - logs[1], end.log_concentrations[-1][0]])

    ends = np.asarray(jax.jit(jax.vmap(run))(random.grid(np.uint64(1), 30_000)))
    z = (ends.mean(0) - exact_means(2.0 * ABOVE * deep)) / stats.sem(ends)
    return dict(zip(["share", "γ"], z, strict=True))


@pytest.mark.parametrize("groups", [["a", "a"], ["a", "a", "b"]], ids=["root", "stock"])
def test_the_parents_move(groups):
    assert_within_four_errors(scores(groups))


@pytest.mark.long
def test_a_missing_jacobian_is_noticed(monkeypatch):
    monkeypatch.setattr(parents, "unfold", lambda y: (unfold(y)[0], jnp.zeros_like(y)))
    assert abs(scores(["a", "a"])["share"]) > 4
