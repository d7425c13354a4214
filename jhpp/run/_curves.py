"""This module shows a fit's curves by clock time, as a CSV file and as a chart in the terminal."""

import csv
import io
import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jhpp._api.fit import Fit, posterior_of
from jhpp._data.events import observations
from jhpp._data.session import HOUR, MINUTE, REGULAR_HOURS, Session, clock_text
from jhpp._posterior.export import label
from jhpp._posterior.posterior import KINDS, Posterior
from jhpp._readers.parsers.csv_escape import inert
from jhpp._utils.files import write_whole

_CURVES_AT_ONCE = 2**16
_BAR = 40


def write_curves(fit: Fit, path: Path) -> None:
    """Write each curve's posterior mean and 90% interval, at every five minutes, to a CSV file.

    The expected curves of each group's new day come first, and then the fitted days' curves. If the
    fit has too many days to export their curves, only the new days' curves are written.
    """
    posterior, events = posterior_of(fit), fit.events
    groups = posterior.tree.paths[: posterior.tree.first_day]
    names = [*((group, "new") for group in groups), *zip(events.groups, events.dates, strict=True)]
    sessions = [events.session] * len(groups) + list(events.sessions)
    if posterior.day_draws is not None and not len(posterior.day_draws):
        names = names[: len(groups)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    measures = [kind + end for kind in KINDS for end in ("", "_low", "_high")]
    writer.writerow(["group", "day", "clock", "t", *measures])
    alike = itertools.groupby(range(len(names)), lambda node: (node < len(groups), sessions[node]))
    for (_, hours), run in alike:
        session, nodes = Session.parse(hours or REGULAR_HOURS), list(run)
        clocks = np.unique(session.bins(5 * MINUTE))
        times = session.to_times(clocks)
        forms = [
            f"{clock_text(x)},{t:.6f}{',%.6f' * 6}\n" for x, t in zip(clocks, times, strict=True)
        ]
        for node, rows in zip(nodes, _summaries(posterior, nodes, times), strict=True):
            name, day = inert(label(names[node][0])), names[node][1]
            csv.writer(lead := io.StringIO(), lineterminator="\n").writerow([name, day, ""])
            start = lead.getvalue()[:-1]
            text.writelines(start + x % tuple(y) for x, y in zip(forms, rows.tolist(), strict=True))
    write_whole(path, text.getvalue().encode())


def _summaries(
    posterior: Posterior, nodes: list[int], times: Float[np.ndarray, " times"]
) -> Iterator[Float[np.ndarray, "times 6"]]:
    source = posterior.for_summary(nodes[0])
    batch = max(_CURVES_AT_ONCE // math.prod(source.shape), 12)
    for first in range(0, len(nodes), batch):
        draws = source.curves(times, nodes[first : first + batch])
        summary = np.stack([draws.mean((1, 2)), *np.quantile(draws, [0.05, 0.95], (1, 2))], 1)
        yield from summary.transpose(2, 3, 0, 1).reshape(-1, len(times), 6)


def volume_chart(fit: Fit) -> str:
    events, is_plain = fit.events, not posterior_of(fit).tree.parents
    session = Session.parse((events.sessions[0] if is_plain else events.session) or REGULAR_HOURS)
    width, name = (HOUR, "hour") if session.length > 12 * HOUR else (30 * MINUTE, "half hour")
    bins = session.bins(width)
    done = fit.curve(session.to_times(bins[:, 1])).mean((0, 1))
    shares = np.diff(done, prepend=0)
    whose, what = (
        "The day's" if is_plain else "A new day's",
        "volume" if "volume" in observations(events).kinds else "events",
    )
    lines = [f"{whose} {what}: each {name}'s share, and the share done by its end"]
    for (start, end), share, total in zip(bins, shares, done, strict=True):
        bar = "#" * round(_BAR * share / shares.max())
        lines.append(f"{clock_text(start)}-{clock_text(end)} {share:6.1%} {total:7.1%}  {bar}")
    return "\n".join(lines)
