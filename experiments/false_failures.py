"""How often would `make test` fail on a correct jhpp, on a processor that gives other chains?

    python experiments/false_failures.py [--seconds 8] [--machines 0]

It repeats the first run of each statistical test on new seeds. A result has to fail in two
independent runs, so the suite fails with a chance of at most Σ p² over the results.

With --machines it instead runs the tests that judge a shared fit once, with other keys each time.
"""

import argparse
import inspect
import itertools
import re
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

TESTS = Path(__file__).parents[1] / "tests"
STATISTICAL = re.compile(r"assert_(holds|rejected|fails_only)\(")
SHARED_FITS = {"small_fit", "tree_fit", "stock_fit", "bars_fit"}
FIRST_SEED = 100
"""Past the seeds that the tests use."""


def is_statistical(item):
    return bool(STATISTICAL.search(inspect.getsource(item.function)))


class Repeat:
    """A pytest plugin that records each trial's results on many seeds, and asserts nothing."""

    def __init__(self, seconds):
        self.seconds, self.results, self.controls, self.runs = seconds, defaultdict(list), {}, []

    def pytest_collection(self):
        self.support = sys.modules["support"]
        self.support.assert_holds, self.support.assert_rejected = self.repeat, self.repeat_control

    def pytest_collection_modifyitems(self, items):
        items[:] = [x for x in items if is_statistical(x) and x.path.stem != "test_support"]

    def pytest_runtest_setup(self, item):
        self.test = item.name

    def results_of(self, trial):
        """Two runs, and then more until the test has had its processor time."""
        end = time.process_time() + self.seconds
        for run in itertools.count():
            if run >= 2 and time.process_time() > end:
                return
            yield trial(FIRST_SEED + run, 1)

    def repeat(self, trial):
        runs = list(self.results_of(trial))
        self.runs.append(len(runs))
        for name, value in itertools.chain(*map(dict.items, runs)):
            self.results[self.test, name].append(value)

    def repeat_control(self, trial, *names):
        runs = list(self.results_of(trial))
        weakest = {name: min((run[name] for run in runs), key=abs) for name in names}
        self.controls[self.test] = weakest
        return weakest

    def report(self):
        failed = {x: sum(map(self.support.is_failure, y)) for x, y in self.results.items()}
        values = list(itertools.chain(*self.results.values()))
        z = np.array([x for x in values if type(x) in (float, np.float64)])
        print(f"{len(self.runs)} tests, {len(failed)} results, {sum(self.runs)} runs", end=" ")
        print(f"({min(self.runs)} to {max(self.runs)} of each test), {len(values)} values")
        print(f"{len(z)} z-scores: RMS {np.mean(z**2) ** 0.5:.2f}, largest {abs(z).max():.1f}")
        for result, count in failed.items():
            if count:
                print(f"Failed {count} of {len(self.results[result])} first runs: {result}")
        failures = sum(failed.values())
        pooled = stats.beta.ppf(0.95, failures + 1, len(values) - failures)
        print(f"{failures} values failed. The 95% upper bound on their rate is {pooled:.2%}.")
        # k (k − 1) / n (n − 1) is unbiased for p², and picks out a result that fails repeatedly.
        own = (k * (k - 1) / (n := len(self.results[x])) / (n - 1) for x, k in failed.items())
        chance = sum(max(pooled**2, square) for square in own)
        print(f"At that rate the suite fails on 1 machine in {1 / chance:,.0f}.")
        for test, scores in self.controls.items():
            print(f"{test}: the weakest |z| is {min(map(abs, scores.values())):.1f}")


class OtherMachine:
    """A pytest plugin that changes every chain's key, as other rounding in effect does."""

    def __init__(self, machine):
        self.machine, self.patch = machine, pytest.MonkeyPatch()

    def pytest_collection_modifyitems(self, items):
        items[:] = [x for x in items if SHARED_FITS & {*x.fixturenames} and not is_statistical(x)]
        chain = sys.modules["jhpp._inference.chain"]
        usual = chain.chain_seeds

        def other_seeds(settings, index):
            key, rng = usual(settings, index)
            return key ^ np.uint64(self.machine << 32), rng

        self.patch.setattr(chain, "chain_seeds", other_seeds)

    def pytest_sessionfinish(self):
        self.patch.undo()


def run_tests(plugin):
    return pytest.main([str(TESTS), "-q", "--tb=short", "--disable-warnings"], [plugin])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=8, help="processor time for each test")
    parser.add_argument("--machines", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.machines:
        codes = [run_tests(OtherMachine(1 + machine)) for machine in range(arguments.machines)]
        print(f"The tests of the shared fits passed on {codes.count(0)} of {len(codes)} machines.")
        return max(codes)
    code = run_tests(repeat := Repeat(arguments.seconds))
    repeat.report()
    return code


if __name__ == "__main__":
    sys.exit(main())
