"""The paper's franchise slice sampler, corrected, compiled with Numba: the yardstick for speed and mixing.

One stock, one thread. `misprint=True` draws a new table's dish as the paper prints it.
"""

import math

import numpy as np
from numba import njit
from scipy import special as sp

CAP_T, CAP_K = 8192, 1024


@njit(cache=True)
def log_target(x, part, s, hist, values, prior):
    a, b = math.exp(x[0]), math.exp(x[1])
    lp = (
        prior[2 * part, 0] * x[0]
        - prior[2 * part, 1] * a
        + prior[2 * part + 1, 0] * x[1]
        - prior[2 * part + 1, 1] * b
    )
    if not (a > 1e-300 and b > 1e-300):
        return -np.inf
    if part == 0:
        stretch = 1 + prior[6, 0] / (a + b)
        a, b = a * stretch, b * stretch
        return (
            lp + a * s[1] + b * s[2] + s[0] * (math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b))
        )
    for j in range(len(values)):
        if hist[j] > 0:
            lp += hist[j] * (
                math.lgamma(a + values[j])
                - math.lgamma(a)
                + values[j] * x[1]
                - (a + values[j]) * math.log1p(b)
            )
    return lp


@njit(cache=True)
def slice_pair(x, part, s, hist, values, prior):
    for sign in (1.0, -1.0, 1.0, -1.0):
        d = np.array([1.0, sign])
        y = log_target(x, part, s, hist, values, prior) - np.random.exponential()
        lo = -np.random.random()
        hi = lo + 1
        while log_target(x + lo * d, part, s, hist, values, prior) > y:
            lo -= 1
        while log_target(x + hi * d, part, s, hist, values, prior) > y:
            hi += 1
        while True:
            z = lo + (hi - lo) * np.random.random()
            if log_target(x + z * d, part, s, hist, values, prior) >= y:
                x = x + z * d
                break
            if z < 0:
                lo = z
            else:
                hi = z
    return x


@njit(cache=True)
def concentration(g, n, m, shape, rate):
    if rate <= 0:
        return shape
    if n == 0:
        return np.random.gamma(shape, 1 / rate)
    e = np.random.beta(g + 1, n)
    return np.random.gamma(shape + m - (np.random.random() < n / (n + g)), 1 / (rate - math.log(e)))


@njit(cache=True)
def add_dish(nu, theta, k, rest, g0, prior):
    if k >= CAP_K:
        raise ValueError("too many dishes")
    b = np.random.beta(1.0, g0)
    nu[k] = b * rest
    for j in range(4):
        theta[k, j] = max(np.random.gamma(prior[j, 0], 1 / prior[j, 1]), 1e-100)
    theta[k, :2] *= 1 + prior[6, 0] / theta[k, :2].sum()
    return k + 1, rest * (1 - b)


@njit(cache=True)
def kernel_terms(theta, lo, hi, values, mark):
    for k in range(lo, hi):
        a, b, r, tau = theta[k]
        c = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b) - math.lgamma(r)
        for j in range(len(values)):
            v = values[j]
            mark[j, k] = (
                c
                + math.lgamma(r + v)
                - math.lgamma(v + 1)
                + v * math.log(tau)
                - (r + v) * math.log1p(tau)
            )


@njit(cache=True, fastmath=True)
def pick(p, n):
    u = np.random.random() * p[:n].sum()
    for j in range(n - 1):
        u -= p[j]
        if u < 0:
            return j
    return n - 1


@njit(cache=True)
def epoch(
    lt, l1, code, values, start, table, dish, n_tables, theta, n_dishes, conc, prior, misprint
):
    days, K = len(n_tables), n_dishes
    m = np.zeros(CAP_K)
    for d in range(days):
        for t in range(n_tables[d]):
            m[dish[d, t]] += 1
        conc[d + 1] = concentration(
            conc[d + 1], start[d + 1] - start[d], n_tables[d], prior[5, 0], prior[5, 1]
        )
    conc[0] = concentration(conc[0], m.sum(), K, prior[4, 0], prior[4, 1])
    g0, nu = conc[0], np.zeros(CAP_K)
    for k in range(K):
        nu[k] = np.random.gamma(m[k], 1.0)
    rest = np.random.gamma(g0, 1.0)
    total = nu.sum() + rest
    nu /= total
    rest /= total
    mark = np.empty((len(values), CAP_K))
    kernel_terms(theta, 0, K, values, mark)
    p, f, seen = np.empty(CAP_T), np.empty(CAP_K), np.full(CAP_K, -1)
    for d in range(days):
        T, lo, hi = n_tables[d], start[d], start[d + 1]
        if lo == hi:
            continue
        pi = np.zeros(CAP_T)
        for i in range(lo, hi):
            pi[table[i]] += 1
        for t in range(T):
            pi[t] = np.random.gamma(pi[t], 1.0)
        left = np.random.gamma(conc[d + 1], 1.0)
        total = pi.sum() + left
        pi /= total
        left /= total
        u = np.random.random(hi - lo) * pi[table[lo:hi]]
        floor = u.min()
        while left > floor:
            if T >= CAP_T:
                raise ValueError("too many tables")
            b = np.random.beta(1.0, conc[d + 1])
            pi[T] = b * left
            left *= 1 - b
            p[:K] = m[:K] if misprint else nu[:K]
            p[K] = conc[d + 1] if misprint else rest
            k = pick(p, K + 1)
            if k == K:
                K, rest = add_dish(nu, theta, K, rest, g0, prior)
                kernel_terms(theta, K - 1, K, values, mark)
            m[k] += 1
            dish[d, T] = k
            T += 1
        order = np.argsort(-pi[:T])
        used = np.full(T, -1)
        for i in range(lo, hi):
            n = 0
            while n < T and pi[order[n]] > u[i - lo]:
                k = dish[d, order[n]]
                if seen[k] != i:
                    seen[k] = i
                    f[k] = math.exp(
                        (theta[k, 0] - 1) * lt[i] + (theta[k, 1] - 1) * l1[i] + mark[code[i], k]
                    )
                p[n] = f[k]
                n += 1
            table[i] = order[pick(p, n)]
            used[table[i]] = 0
        n = 0
        for t in range(T):
            if used[t] == 0:
                used[t], dish[d, n] = n, dish[d, t]
                n += 1
        for i in range(lo, hi):
            table[i] = used[table[i]]
        n_tables[d] = n
    stats, hist = np.zeros((CAP_K, 3)), np.zeros((CAP_K, len(values)))
    for d in range(days):
        s, h = np.zeros((n_tables[d], 3)), np.zeros((n_tables[d], len(values)))
        for i in range(start[d], start[d + 1]):
            t = table[i]
            s[t, 0] += 1
            s[t, 1] += lt[i]
            s[t, 2] += l1[i]
            h[t, code[i]] += 1
        for t in range(n_tables[d]):
            w = np.random.random() * nu[dish[d, t]]
            while rest > w:
                K, rest = add_dish(nu, theta, K, rest, g0, prior)
                kernel_terms(theta, K - 1, K, values, mark)
            ll = (theta[:K, 0] - 1) * s[t, 1] + (theta[:K, 1] - 1) * s[t, 2]
            for j in range(len(values)):
                if h[t, j] > 0:
                    ll += h[t, j] * mark[j, :K]
            ll[nu[:K] <= w] = -np.inf
            k = pick(np.exp(ll - ll.max()), K)
            dish[d, t] = k
            stats[k] += s[t]
            hist[k] += h[t]
    new, n = np.full(K, -1), 0
    for k in range(K):
        if stats[k, 0] > 0:
            new[k] = n
            x = np.log(theta[k])
            x[:2] += math.log(max(1 - prior[6, 0] / theta[k, :2].sum(), 1e-15))
            theta[n, :2] = np.exp(slice_pair(x[:2], 0, stats[k], hist[k], values, prior))
            theta[n, :2] *= 1 + prior[6, 0] / theta[n, :2].sum()
            theta[n, 2:] = np.exp(slice_pair(x[2:], 1, stats[k], hist[k], values, prior))
            n += 1
    counts, served = np.zeros((days, n)), np.zeros(n)
    for d in range(days):
        for t in range(n_tables[d]):
            dish[d, t] = new[dish[d, t]]
            served[dish[d, t]] += 1
        for i in range(start[d], start[d + 1]):
            counts[d, dish[d, table[i]]] += 1
    return n, counts, served


@njit(cache=True)
def seed_numba(seed):
    np.random.seed(seed)


class Chain:
    """`days` is a list of (times in (0, 1), lots) pairs; `prior` as in ../exact/cases.json."""

    def __init__(self, days, prior, seed=0, dishes=8, misprint=False):
        self.rng = rng = np.random.default_rng(seed)
        seed_numba(seed)
        t, q = (np.concatenate([np.asarray(d[j], float) for d in days]) for j in (0, 1))
        self.values, self.code = np.unique(q - 1, return_inverse=True)
        self.lt, self.l1, self.misprint = np.log(t), np.log1p(-t), misprint
        self.start = np.cumsum([0, *[len(d[0]) for d in days]])
        keys = ("alpha", "beta", "r", "tau", "gamma_root", "gamma_day", "min_sharpness")
        prior = {"min_sharpness": 0} | prior
        self.prior = np.array(
            [[prior[k], 0] if np.isscalar(prior[k]) else prior[k] for k in keys], float
        )
        label = np.unique(np.minimum((t * dishes).astype(int), dishes - 1), return_inverse=True)[1]
        self.K, self.table = label.max() + 1, np.zeros(len(t), np.int64)
        self.dish, self.n_tables = (
            np.zeros((len(days), CAP_T), np.int64),
            np.zeros(len(days), np.int64),
        )
        for d, (lo, hi) in enumerate(zip(self.start, self.start[1:])):
            served, self.table[lo:hi] = np.unique(label[lo:hi], return_inverse=True)
            self.dish[d, : len(served)], self.n_tables[d] = served, len(served)
        self.theta = np.ones((CAP_K, 4))
        for k in range(self.K):
            mean, size = t[label == k].mean(), rng.uniform(3, 12) + prior["min_sharpness"]
            self.theta[k] = (
                mean * size + 0.5,
                (1 - mean) * size + 0.5,
                0.3,
                max(q.mean() - 1, 0.1) / 0.3,
            )
        self.conc = np.ones(len(days) + 1)

    def step(self):
        self.K, self.counts, self.served = epoch(
            self.lt,
            self.l1,
            self.code,
            self.values,
            self.start,
            self.table,
            self.dish,
            self.n_tables,
            self.theta,
            self.K,
            self.conc,
            self.prior,
            self.misprint,
        )

    def shares(self, x, by_volume=False):
        """One posterior draw of the cumulative share at x: a row for each day, then one for a new day."""
        a, b, r, tau = self.theta[: self.K].T
        nu = self.rng.dirichlet(self.served)
        w = np.vstack([self.rng.gamma(self.counts + self.conc[1:, None] * nu), nu]) * (
            (1 + r * tau) if by_volume else 1
        )
        return (w / w.sum(1, keepdims=True)) @ sp.betainc(
            a[:, None], b[:, None], np.asarray(x)[None]
        )

    def log_likelihood(self, stride=1):
        """Mean log density of a trade with the indicators summed out."""
        mark = np.empty((len(self.values), CAP_K))
        kernel_terms(self.theta, 0, self.K, self.values, mark)
        (a, b), mark, total, n = self.theta[: self.K, :2].T, mark[:, : self.K], 0.0, 0
        for d, (lo, hi) in enumerate(zip(self.start, self.start[1:])):
            s = slice(lo, hi, stride)
            f = np.exp(
                np.outer(self.lt[s], a - 1) + np.outer(self.l1[s], b - 1) + mark[self.code[s]]
            )
            total += np.log(f @ ((self.counts[d] + 1e-9) / (hi - lo))).sum()
            n += len(f)
        return total / n
