"""The state of a chain of one stock, on the host, for moves that change the number of dishes."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from jhpp._poisson.kernels.state import Measure, State
from jhpp._poisson.model.densities import TIME_EPS
from jhpp._poisson.setup.capacity import Capacity, with_capacity


class Trades:
    """`base` is the shapes of H's four gammas. Sizes are `values[code]`, in lots past the first."""

    def __init__(self, events, base):
        self.t = np.concatenate(events.times).clip(TIME_EPS, 1 - TIME_EPS)
        self.logs, self.base = np.log([self.t, 1 - self.t]), np.asarray(base)
        self.values, self.code = np.unique(np.concatenate(events.sizes) - 1.0, return_inverse=True)
        self.day_counts = np.array(list(map(len, events.times)))
        self.day = np.arange(len(events)).repeat(self.day_counts)

    def log_density(self, logs, rows=slice(None)):
        """Of these trades under one dish, from its log θ."""
        (a, b, r, tau), x = np.exp(logs), self.values
        sizes = special.gammaln(r + x) - special.gammaln(r) - special.gammaln(x + 1)
        sizes += x * logs[3] - (r + x) * np.log1p(tau) - special.betaln(a, b)
        return [a - 1, b - 1] @ self.logs[:, rows] + sizes[self.code[rows]]

    def by_day(self, rows, weights=None):
        return np.bincount(self.day[rows], weights, len(self.day_counts))


@dataclass
class Mixture:
    """The occupied dishes. The last log weight, at the root and on each day, is the rest's."""

    trades: Trades
    dish: np.ndarray
    logs: np.ndarray
    root: np.ndarray
    days: np.ndarray
    gamma_root: float
    gamma_day: np.ndarray
    rates: np.ndarray

    @classmethod
    def of(cls, trades: Trades, state: State) -> "Mixture":
        count, (of_root, of_days) = state.n_dishes, map(np.exp, state.log_concentrations)
        root, days = (np.column_stack([x.dishes[:, :count], x.rest]) for x in state.weights)
        given = state.assignments.copy(), state.dishes[:count], root[0], days
        return cls(trades, *given, of_root[0], of_days, np.exp(state.log_rates))

    def into(self, state: State) -> State:
        slots, count = len(state.dishes), len(self.logs)
        state = state._replace(
            assignments=self.dish.astype(np.int32),
            n_dishes=np.int32(count),
            dishes=self.logs,
            counts=self.counts().astype(np.int32),
            weights=tuple(Measure(x[:, :-1], x[:, -1]) for x in (self.root[None], self.days)),
        )
        return with_capacity(state, Capacity(slots * (1 + (count > slots)), 0))

    def counts(self):
        shape = len(self.gamma_day), len(self.logs)
        return np.bincount(self.trades.day * shape[1] + self.dish, None, np.prod(shape)).reshape(
            shape
        )

    def log_base(self, logs):
        """H's density of log θ."""
        shapes, scaled = self.trades.base, logs + np.log(self.rates)
        return (shapes * scaled - np.exp(scaled) - special.gammaln(shapes)).sum()
