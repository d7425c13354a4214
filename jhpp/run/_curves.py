"""A fit's curves on the exchange's clock: as a CSV file, and as a chart in the terminal."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jhpp._data import inert
from jhpp._data.session import MINUTE, REGULAR_HOURS, Session
from jhpp._files import write_whole
from jhpp._fit import Fit
from jhpp._posterior.curves import KINDS, curves
from jhpp._posterior.groups import label
from jhpp._posterior.result import Result

_CURVES_AT_ONCE = 2**16
_BAR = 40


def write_curves(fit: Fit, path: Path) -> None:
    """Every five minutes of every curve: its mean and its 90% interval. New days come first."""
    result, events = fit._result, fit.events
    groups = result.tree.paths[: result.tree.first_day]
    names = [(group, "new") for group in groups] + list(
        zip(events.groups, events.dates, strict=True)
    )
    times, clocks = _every(fit, 5)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    measures = [kind + end for kind in KINDS for end in ("", "_low", "_high")]
    writer.writerow(["group", "day", "clock", "t", *measures])
    for (group, day), rows in zip(names, _summaries(result, times), strict=True):
        name = inert(label(group))
        for clock, t, row in zip(clocks, times.tolist(), rows.tolist(), strict=True):
            writer.writerow([name, day, clock, *(f"{value:.6f}" for value in (t, *row))])
    write_whole(path, text.getvalue().encode())


def _summaries(
    result: Result, times: Float[np.ndarray, " times"]
) -> Iterator[Float[np.ndarray, "times 6"]]:
    first_day = result.tree.first_day
    for nodes in (range(first_day), range(first_day, sum(result.tree.widths))):
        source = result.for_node(nodes.start)
        batch = max(_CURVES_AT_ONCE // source.draws.n_dishes.size, 12)
        for first in range(0, len(nodes), batch):
            draws = curves(source, times, list(nodes[first : first + batch]))
            summary = np.stack([draws.mean((1, 2)), *np.quantile(draws, [0.05, 0.95], (1, 2))], 1)
            yield from summary.transpose(2, 3, 0, 1).reshape(-1, len(times), 6)


def volume_chart(fit: Fit) -> str:
    times, clocks = _every(fit, 30)
    done = fit.curve(times).mean((0, 1))
    shares = np.diff(done)
    whose = "A new day's" if fit._result.tree.parents else "The day's"
    lines = [f"{whose} volume: each half hour's share, and the share done by its end"]
    for start, end, share, total in zip(clocks, clocks[1:], shares, done[1:], strict=False):
        bar = "#" * round(_BAR * share / shares.max())
        lines.append(f"{start}-{end} {share:6.1%} {total:7.1%}  {bar}")
    return "\n".join(lines)


def _every(fit: Fit, minutes: int) -> tuple[Float[np.ndarray, " times"], list[str]]:
    """Times of day this far apart from the open, and then the close, with their clock times."""
    session = Session.parse(fit.events.session or REGULAR_HOURS)
    moments = [*range(session.open, session.close, minutes * MINUTE), session.close]
    times = (np.array(moments) - session.open) / session.length
    return times, [Session(moment, moment).clock[0] for moment in moments]
