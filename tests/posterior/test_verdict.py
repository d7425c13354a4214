from dataclasses import replace

import numpy as np
import pytest
from support import fit_of

from jhpp._posterior.diagnostics import rhat_and_ess


def altered(fit, **fields):
    run = fit._result.run
    return fit_of(run.with_batch(run.batch._replace(draws=run.batch.draws._replace(**fields))))


def cut(fit, chains, draws):
    run = fit._result.run
    posterior = run.posterior.select(chains, draws)
    settings = replace(run.settings, chains=posterior.shape[0])
    return fit_of(replace(run, posterior=posterior, settings=settings))


def words(fit):
    return " ".join(str(fit).split())


def test_chains_that_agree(tree_fit):
    assert tree_fit.converged
    assert "Converged: the chains agree" in words(tree_fit)


def test_the_order_of_the_dishes_does_not_matter(tree_fit):
    draws = tree_fit._result.posterior.draws
    slots, count = np.arange(draws.dishes.shape[-1]), draws.n_dishes[..., None, None]
    order = np.where(slots < count, (slots + np.arange(4)[:, None, None, None]) % count, slots)
    moved = {
        name: np.take_along_axis(getattr(draws, name), order, -1) for name in ("dishes", "weights")
    }
    assert not np.array_equal(moved["dishes"], draws.dishes)
    assert altered(tree_fit, **moved).converged


def test_chains_that_disagree(tree_fit):
    dishes = tree_fit._result.posterior.draws.dishes.copy()
    dishes[0, :, 0] *= 3
    fit = altered(tree_fit, dishes=dishes)
    assert not fit.converged
    assert "NOT CONVERGED: the chains do not agree" in words(fit)


def test_a_disagreement_off_the_curves_is_named(tree_fit):
    shifted = tree_fit._result.posterior.draws.log_likelihood + np.arange(4)[:, None, None]
    assert "them: log likelihood" not in words(tree_fit)
    assert "do not rely on them: log likelihood" in words(altered(tree_fit, log_likelihood=shifted))


@pytest.mark.parametrize(
    ("chains", "draws", "message"),
    [(1, 1500, "one chain"), (4, 1, "too few draws"), (4, 60, "NOT CONVERGED")],
)
def test_too_little_evidence_is_not_convergence(tree_fit, chains, draws, message):
    fit = cut(tree_fit, slice(chains), slice(draws))
    assert not fit.converged
    assert message in words(fit)
    assert "nan" not in words(fit).lower()


def test_constant_quantities_give_no_nan(tree_fit):
    assert rhat_and_ess(np.full((4, 100), 3)) == (1, 400)
    assert rhat_and_ess(np.repeat([[1], [2]], 100, 1))[0] == np.inf
    assert np.isfinite(rhat_and_ess(np.tile([1, 2, 2, 1], (4, 25)))).all()
    fit = altered(
        tree_fit, log_likelihood=np.zeros_like(tree_fit._result.posterior.draws.log_likelihood)
    )
    assert fit.converged
    assert "nan" not in words(fit).lower()
