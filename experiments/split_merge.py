"""Split a dish or merge two, by Jain and Neal's launch state and Dahl's sequential allocation.

The days' weights are integrated out, and drawn again afterwards. A dish's θ is proposed from
Laplace's approximation to its conditional.
"""

import numpy as np
from numba import njit
from scipy import special

from jhpp._poisson.model.franchise import log_dirichlet

LAUNCH_SCANS, NEWTON_STEPS, TRUST_IN_LAUNCH = 6, 12, 6.0


def moments(mixture, rows):
    """A rough log θ for these trades."""
    trades = mixture.trades
    t, x = trades.t[rows], trades.values[trades.code[rows]]
    mean, size = t.mean().clip(1e-3, 1 - 1e-3), (x.sum() + 0.5) / len(x)
    sharpness = max(len(t) / (len(t) * t.var() / (mean * (1 - mean)) + 2 * mixture.rates[0]) - 1, 1)
    r = np.clip(size / max(x.var() / size - 1, 1e-9), 0.05, 2)
    return np.log([mean * sharpness, (1 - mean) * sharpness, r, size / r])


def laplace(mixture, rows):
    """The mode of log θ given these trades, and the Cholesky factor of the precision there."""
    trades, logs, n = mixture.trades, moments(mixture, rows), len(rows)
    sums, (codes, counts) = (
        trades.logs[:, rows].sum(1),
        np.unique(trades.code[rows], return_counts=True),
    )
    x = trades.values[codes]
    lots, psi = counts @ x, special.digamma
    for _ in range(NEWTON_STEPS):
        a, b, r, tau = theta = np.exp(logs)
        p, prior = tau / (1 + tau), mixture.rates * theta
        of_r = r * (counts @ (psi(r + x) - psi(r)) - n * np.log1p(tau))
        slope = [
            *theta[:2] * (sums - n * (psi(theta[:2]) - psi(a + b))),
            of_r,
            lots - (lots + n * r) * p,
        ]
        slope += trades.base - prior
        curved, precision = special.zeta(2, [a, b, a + b, r]), np.diag(prior + 1e-3)
        precision[:2, :2] += n * np.outer(theta[:2], theta[:2]) * (np.diag(curved[:2]) - curved[2])
        precision[2:, 2:] += n * r * p
        precision[2, 2] += max(r * r * counts @ (curved[3] - special.zeta(2, r + x)) - n * r * p, 0)
        step = np.linalg.solve(precision, slope)
        logs = logs + step / max(np.abs(step).max(), 1)
        if step @ slope < 0.01:
            break
    return logs, np.linalg.cholesky(precision)


def weigh(rng, mixture, rows, logs=None):
    """A dish's log θ, drawn unless given, and the log of its target over its proposal density."""
    mode, root = laplace(mixture, rows)
    logs = mode + np.linalg.solve(root.T, rng.normal(size=4)) if logs is None else logs
    proposal = (
        np.log(np.diag(root) / np.sqrt(2 * np.pi)).sum() - np.sum(((logs - mode) @ root) ** 2) / 2
    )
    return logs, mixture.trades.log_density(logs, rows).sum() + mixture.log_base(logs) - proposal


@njit(cache=True)
def allocate(odds, day, urns, uniforms, side):
    """Give each trade a side in turn, unless it has one. The first two are the anchors.

    Returns the log probability of the others' sides.
    """
    total = 0.0
    for at in range(len(day)):
        if at > 1:
            logit = odds[at] + np.log(urns[day[at], 1] / urns[day[at], 0])
            if side[at] < 0:
                side[at] = uniforms[at] * (1 + np.exp(-logit)) < 1
            total -= np.logaddexp(0, -logit if side[at] else logit)
        urns[day[at], side[at]] += 1
    return total


def launch(rng, mixture, rows):
    """Each trade's log odds of the second side, and that side's share. No assignment is read."""
    trades = mixture.trades
    points = np.array(
        [np.arcsin(trades.t[rows] ** 0.5), np.log1p(trades.values[trades.code[rows]])]
    )
    points *= rng.exponential(size=(2, 1)) / (points.std(1, keepdims=True) + 1e-9)
    side = np.subtract(*(((points - points[:, [x]]) ** 2).sum(0) for x in (0, 1))) > 0
    for _ in range(LAUNCH_SCANS):
        side[:2] = False, True
        one, other = (trades.log_density(moments(mixture, rows[x]), rows) for x in (~side, side))
        weights = np.log((trades.by_day(rows[side]) + 0.5) / (trades.by_day(rows[~side]) + 0.5))
        side = rng.logistic(size=len(rows)) < other - one + weights[trades.day[rows]]
    return other - one, side.mean()


def partners(logs, first):
    """The chance of each dish to be merged with `first`: greater for those that are like it."""
    points = np.array(
        [2 * (logs[:, 0] - logs[:, 1]), np.logaddexp(*logs.T[:2]), logs[:, 2:].sum(1)]
    )
    chances = 1 / (0.1 + ((points - points[:, [first]]) ** 2).sum(0)) ** 2
    chances[first] = 0
    return chances / chances.sum()


def split_merge(rng, mixture):
    """One proposal. Returns the trades of the smaller dish if it was accepted, and otherwise 0."""
    trades, count, is_split = mixture.trades, len(mixture.logs), rng.random() < 0.5
    first = rng.integers(count)
    rows = rng.permutation(np.flatnonzero(mixture.dish == first))
    if (len(rows) if is_split else count) < 2:
        return 0
    second, side = count, np.r_[0, 1, np.full(max(len(rows) - 2, 0), -1)]
    total = mixture.root[first]
    if not is_split:
        second = rng.choice(count, p=partners(mixture.logs, first))
        others = rng.permutation(np.flatnonzero(mixture.dish == second))
        rows = np.r_[rows[0], others[0], rng.permutation(np.r_[rows[1:], others[1:]])]
        side, total = (mixture.dish[rows] == second) * 1, np.logaddexp(total, mixture.root[second])
    odds, share = launch(rng, mixture, rows)
    shapes = 1 + TRUST_IN_LAUNCH * np.array([1 - share, share])
    parts = np.log(rng.dirichlet(shapes)) if is_split else mixture.root[[first, second]] - total
    urns = mixture.gamma_day[:, None] * np.exp(total + parts)
    log_sides = allocate(odds, trades.day[rows], urns.copy(), rng.random(len(rows)), side)

    given = [None, None] if is_split else mixture.logs[[first, second]]
    (one, of_one), (other, of_other) = (
        weigh(rng, mixture, rows[side == x], given[x]) for x in (0, 1)
    )
    whole, of_whole = weigh(rng, mixture, rows, mixture.logs[first] if is_split else None)
    logs = np.vstack([mixture.logs, other]) if is_split else mixture.logs.copy()
    logs[first] = one
    counts = np.column_stack([trades.by_day(rows[side == x]) for x in (0, 1)])
    sizes, apart = counts.sum(0), len(logs)

    def rising(x, n):
        return (special.gammaln(x + n) - special.gammaln(x)).sum()

    ratio = of_one + of_other - of_whole - log_sides  # of the split state over the merged one
    ratio += rising(urns, counts) - rising(urns.sum(1), counts.sum(1))
    ratio += np.log(mixture.gamma_root) - shapes @ parts + special.betaln(*shapes)
    ratio += np.log(partners(logs, first)[second] / (apart * sizes.prod()))
    ratio += np.log((apart - 1) * len(rows) * (len(rows) - 1))
    if not np.log(rng.random()) < (ratio if is_split else -ratio):
        return 0
    mixture.dish[rows] = np.where((side == 1) & is_split, second, first)
    if is_split:
        mixture.logs, mixture.root = logs, np.insert(mixture.root, count, total + parts[1])
        mixture.root[first] = total + parts[0]
    else:
        logs[first], mixture.root[first] = whole, total
        mixture.logs, mixture.root = np.delete(logs, second, 0), np.delete(mixture.root, second)
        mixture.dish -= mixture.dish > second
    shapes = mixture.gamma_day[:, None] * np.exp(mixture.root)
    mixture.days = log_dirichlet(rng, shapes + np.pad(mixture.counts(), [(0, 0), (0, 1)]))
    return int(sizes.min())


def splits_and_merges(rng, mixture, proposals):
    return [split_merge(rng, mixture) for _ in range(proposals)]
