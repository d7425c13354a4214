"""The bursty model of one stock's trades and sizes, written plainly in NumPyro."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median

from jhpp._bursty.model import days, prior
from jhpp._bursty.model.cells import Cells


def model(cells: Cells) -> None:
    """Each day must have the ordinary session. The curves are not centred, as is usual."""
    splits, hyper = cells.layouts[0].splits, prior.hyperparameters(cells.grid, [], 1)
    left, right = splits.sides(cells.amounts)
    whole, typical = left + right, cells.typical_totals(np.zeros(len(left[0]), int))
    covariance = np.linalg.inv(hyper.scatter_root @ hyper.scatter_root.T)

    of_scales = dist.Normal(hyper.scales_mean[0], hyper.scales_deviation[0]).expand([2, 3])
    scales = numpyro.sample("scales", of_scales)
    noise = numpyro.sample("noise", dist.Normal().expand([2, len(cells.grid) - 2]))
    of_scatter = dist.MultivariateNormal(hyper.scatter_mean, covariance).expand([2])
    scatter = numpyro.sample("scatter", of_scatter)
    curves = noise * jnp.sqrt(prior.variances(hyper.basis, scales, jnp.exp)) @ hyper.basis.vectors.T
    shares = numpyro.deterministic(
        "shares", jax.nn.softmax(curves.cumsum(0) + np.log(np.diff(cells.grid)))
    )
    logits = jnp.log(shares @ splits.left.T) - jnp.log(shares @ splits.right.T)

    lean, inverse_share = days.trend_covariates(splits, whole[0], False)
    expected = jax.nn.sigmoid(splits.side * logits[0, splits.parent])
    surplus = 1 - jnp.minimum(expected * inverse_share, days.MAX_SHORTFALL)
    means = [
        logits[0] + prior.Scatter.of(scatter[0]).trend * lean * surplus,
        logits[1] - logits[0] + days.trade_logits(left[0], right[0]),
    ]
    for channel, logit in enumerate(means):
        p, q = jax.nn.sigmoid(logit), jax.nn.sigmoid(-logit)
        own = prior.Scatter.of(scatter[channel])
        by_amount, by_size = days.covariates(channel, whole, splits.width, typical, False)
        logs = own.by_depth[splits.depth] + own.by_amount * by_amount + own.by_size * by_size
        logs += own.at_open * splits.at_open + own.at_close * splits.at_close
        parts = [
            dist.BetaBinomial(c * p, c * q, whole[channel])
            for c in (jnp.exp(logs), jnp.exp(logs - own.log_widening))
        ]
        weights = dist.Categorical(logits=jnp.array([0, own.wide_logit]))
        law = dist.MixtureGeneral(weights, parts, support=dist.constraints.nonnegative_integer)
        is_random = days.is_random(channel, left, right)
        numpyro.sample(f"splits {channel}", law.mask(is_random), obs=left[channel])


def nuts(cells: Cells, warmup: int, draws: int) -> MCMC:
    """One chain with NumPyro's defaults, from the prior's median, not yet run."""
    kernel = NUTS(lambda: model(cells), init_strategy=init_to_median)
    return MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
