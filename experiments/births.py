"""Add a dish where the data ask for one, or remove one, by reversible jump.

A new dish takes its trades from all the others, so the ratio has the likelihood with the
assignments summed out. It is centred on a trade, by preference one whose neighbours in its day
are closer than the mixture expects.
"""

import numpy as np
from scipy import special

from jhpp._poisson.model.franchise import log_dirichlet

SHARPNESS = np.log([0.5, 3000.0])
"""The range of a proposal's log(α + β), in which it is uniform."""
EM_STEPS, NEIGHBOURS = 5, 8


class Proposal:
    """Of a new dish, given the log density `old` of each trade under the others."""

    def __init__(self, mixture, old):
        trades = self.trades = mixture.trades
        self.mixture, self.old, self.logit = mixture, old, trades.logs[0] - trades.logs[1]
        self.shares = np.log([0.1 / len(old), 1 - 1e-9])
        places = np.arange(len(old))
        ends = [(places + x).clip(0, len(old) - 1) for x in (-NEIGHBOURS, NEIGHBOURS)]
        expected = np.abs(trades.t[ends[1]] - trades.t[ends[0]]) * trades.day_counts[trades.day]
        surprise = np.minimum(1 / ((expected + 1e-3) * np.exp(old) + 1e-300), 10 / NEIGHBOURS)
        self.centres = surprise / surprise.sum()
        self.size = np.log(trades.values[trades.code] + 0.5)

    def draw(self, rng):
        """log θ, and the log of its weight at the root."""
        centre, sharpness = rng.choice(len(self.old), p=self.centres), rng.uniform(*SHARPNESS)
        logit = self.logit[centre] + self._width(sharpness) * rng.normal()
        log_r = np.log(rng.gamma(self.trades.base[2]) / self.mixture.rates[2])
        times = sharpness - np.logaddexp(0, [-logit, logit])
        log_tau = self.size[centre] + 1.5 * rng.normal() - log_r
        return np.array([*times, log_r, log_tau]), rng.uniform(*self.shares)

    def log_density(self, logs, share):
        sharpness, shape = np.logaddexp(*logs[:2]), self.trades.base[2]
        if not (
            SHARPNESS[0] < sharpness < SHARPNESS[1] and self.shares[0] < share < self.shares[1]
        ):
            return -np.inf
        width, scaled = self._width(sharpness), logs[2] + np.log(self.mixture.rates[2])
        squares = ((logs[0] - logs[1] - self.logit) / width) ** 2
        squares += ((logs[2:].sum() - self.size) / 1.5) ** 2
        spread = 2 * np.pi * width * 1.5 * np.ptp(SHARPNESS) * np.ptp(self.shares)
        of_r = shape * scaled - np.exp(scaled) - special.gammaln(shape)
        return np.log(self.centres @ np.exp(-squares / 2) / spread + 1e-300) + of_r

    def shapes_of_days(self, odds, prior):
        """The beta of each day's weight on the new dish, with trades counted by EM."""
        rows, n = np.flatnonzero(odds > -3), self.trades.day_counts
        ratios, counts = np.exp(odds[rows].clip(max=50)), np.minimum(n / 2, 10)
        for _ in range(EM_STEPS):
            weight = (counts / (n + 1))[self.trades.day[rows]]
            counts = self.trades.by_day(rows, weight * ratios / (1 - weight + weight * ratios))
        counts = np.where(counts > 10, counts, 0)  # A day with no sign of it takes the prior.
        return prior + np.column_stack([n - counts, counts]) * np.where(counts > 0, 0.3, 0)[:, None]

    @staticmethod
    def _width(sharpness):
        return 2 * np.exp(-sharpness / 2)


def log_dirichlet_density(logs, shapes):
    """Of each row, with respect to the logs of its weights, and summed."""
    return (shapes * logs - special.gammaln(shapes)).sum() + special.gammaln(shapes.sum(1)).sum()


def birth_or_death(rng, mixture, densities):
    """One proposal. `densities` has a row for each dish. Returns the trades moved, and the rows."""
    trades, count, is_birth = mixture.trades, len(mixture.logs), rng.random() < 0.5
    kept, dying = np.ones(count + 1, bool), rng.integers(count)
    kept[dying] = is_birth
    if kept.sum() < 2:
        return 0, densities
    root, days = (special.log_softmax(x[..., kept], -1) for x in (mixture.root, mixture.days))
    weights = np.zeros((len(days), count))
    weights[:, kept[:-1]] = np.exp(days[:, :-1])
    by_day = np.split(densities, trades.day_counts.cumsum()[:-1], 1)
    old = np.log(np.concatenate([*map(np.matmul, weights, by_day)]) + 1e-300)

    proposal, gamma = Proposal(mixture, old), mixture.gamma_day[:, None]
    logs, share = proposal.draw(rng) if is_birth else (mixture.logs[dying], mixture.root[dying])
    own, left = trades.log_density(logs), np.log(-np.expm1(share))
    prior = gamma * np.exp([left, share])
    shapes = proposal.shapes_of_days(own - old, prior)
    others = special.logsumexp(mixture.days[:, kept], 1)
    split = log_dirichlet(rng, shapes) if is_birth else np.c_[others, mixture.days[:, dying]]
    stays, moves = split[trades.day, 0], split[trades.day, 1] + own - old

    ratio = np.logaddexp(stays, moves).sum()  # of the state with the dish over that without
    ratio += np.log(mixture.gamma_root / len(root)) + (mixture.gamma_root - 1) * left
    ratio += mixture.log_base(logs) - proposal.log_density(logs, share)
    ratio += log_dirichlet_density(split, prior) - log_dirichlet_density(split, shapes)
    ratio += np.subtract(
        *(log_dirichlet_density(days, gamma * np.exp(root + x)) for x in (left, 0))
    )
    if not np.log(rng.random()) < (ratio if is_birth else -ratio):
        return 0, densities
    dish = mixture.dish.copy()
    if is_birth:
        rows = np.flatnonzero(rng.logistic(size=len(dish)) < moves - stays)
        dish[rows] = count
        if not np.bincount(dish, minlength=count + 1).all():
            return 0, densities
        mixture.logs, densities = (
            np.vstack([mixture.logs, logs]),
            np.vstack([densities, np.exp(own)]),
        )
        root = np.insert(root + left, count, share)
        days = np.insert(days + split[:, :1], count, split[:, 1], 1)
    else:
        rows = np.flatnonzero(dish == dying)
        sums = (weights[trades.day[rows]] * densities[:, rows].T).cumsum(1)
        dish[rows] = (sums < rng.random((len(rows), 1)) * sums[:, -1:]).sum(1)
        dish -= dish > dying
        mixture.logs, densities = mixture.logs[kept[:-1]], densities[kept[:-1]]
    mixture.dish, mixture.root, mixture.days = dish, root, days
    return len(rows), densities


def births_and_deaths(rng, mixture, proposals):
    moved, densities = [], np.exp([mixture.trades.log_density(x) for x in mixture.logs])
    for _ in range(proposals):
        trades, densities = birth_or_death(rng, mixture, densities)
        moved.append(trades)
    return moved
