"""The paper's protocol fits each stock alone, with 1,000 epochs of burn-in and 10,000 draws."""

import re
from argparse import Namespace
from typing import Any

import numpy as np

import jhpp
from jhpp._api.fit import result_of
from jhpp._data.events import changed, is_traded, observations
from jhpp._poisson.model.presets import PRESETS
from jhpp._reports.paper import paper, table_1
from jhpp._utils.files import write_whole
from jhpp._utils.text import align, name_of
from jhpp.run._reading import read

PROTOCOL: dict[str, Any] = {
    "chains": 2,
    "warmup": 1000,
    "draws": 10_000,
    "sampler": "collapsed",
    "coarsen": 1,
}
"""The collapsed sampler has the same posterior as the paper's own, and far faster epochs."""

_QUICK = PROTOCOL | {"warmup": 200, "draws": 300}
_QUICK_DAYS, _QUICK_TRADES = 5, 300
_CAVEAT = (
    "This is the quick mode, which only shows what the figures look like. The fits are short, "
    f"and use only each stock's first {_QUICK_DAYS} days, with at most {_QUICK_TRADES} randomly "
    "chosen trades from each day."
)


def read_stocks(arguments: Namespace, as_paper: bool) -> list[jhpp.Events]:
    """Return each stock's days, from the files or else from the simulated presets.

    With `as_paper`, odd lots are dropped as in the paper, unless `--odd-lots` says otherwise.
    """
    if not getattr(arguments, "files", None):
        likes = dict.fromkeys(getattr(arguments, "like", PRESETS))
        return [jhpp.simulate(like=like, seed=arguments.seed) for like in likes]
    if "like" in arguments:
        raise jhpp.InputError("Give files or --like, but not both.")
    is_trades = not vars(arguments).keys() & {"bars", "events"}
    events = read(
        Namespace(**{"odd_lots": "drop"} | vars(arguments)) if is_trades and as_paper else arguments
    )
    stocks = [
        events.select([x == group for x in events.groups]) for group in dict.fromkeys(events.groups)
    ]
    if empty := [name_of(x.groups[0]) for x in stocks if not is_traded(x).any()]:
        raise jhpp.InputError(f"No trade of {empty[0]} is left. Pick the others with --symbols.")
    return stocks


def run_protocol(stocks: list[jhpp.Events], arguments: Namespace, options: dict[str, Any]) -> None:
    is_quick, out, fits = "quick" in arguments, arguments.out, []
    table = "\n".join(align(table_1(stocks)))
    print(table, end="\n\n", flush=True)
    write_whole(out / "table_1.txt", f"{table}\n".encode())
    if is_quick:
        print(_CAVEAT, end="\n\n", flush=True)
    for number, events in enumerate(stocks, 1):
        fitted = _few(events, arguments.seed) if is_quick else events
        fits.append(jhpp.fit(fitted, **(_QUICK if is_quick else PROTOCOL) | options))
        name = re.sub(r"[^A-Za-z0-9]+", "_", "".join(events.groups[0][-1:]))[:40]
        (folder := out / f"{number}-{name}").mkdir(exist_ok=True)
        fits[-1].save(folder / "fit.nc")
        print(fits[-1], end="\n\n", flush=True)
        if result_of(fits[-1]).interrupted:
            raise KeyboardInterrupt
    figures = paper(stocks, fits, _CAVEAT * is_quick).write(out / "paper.html")
    print(f"Wrote {out / 'paper.html'}, its figures in {figures}, and a folder for each fit.")


def _few(events: jhpp.Events, seed: int) -> jhpp.Events:
    """Return a stock's first few days with a random sample of their trades, for the quick mode.

    A randomly thinned Poisson process is still a Poisson process, with the same curves.
    """
    first = int(np.flatnonzero(is_traded(events))[0])
    events, rng = events.select(slice(first, first + _QUICK_DAYS)), np.random.default_rng(seed)
    if observations(events).is_binned:
        return events
    kept = [rng.permutation(len(day))[:_QUICK_TRADES] for day in events.times]
    return changed(
        events,
        times=[day[some] for day, some in zip(events.times, kept, strict=True)],
        sizes=[x if x is None else x[some] for x, some in zip(events.sizes, kept, strict=True)],
    )
