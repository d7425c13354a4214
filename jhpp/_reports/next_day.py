"""This part of a fit's report shows the next day's forecast, and the effect of each kind of day."""

from collections.abc import Sequence
from functools import partial

from jhpp import plots
from jhpp._api.fit import Fit
from jhpp._api.forecaster import cache_of
from jhpp._data.binning import parse_width
from jhpp._data.events import session_of
from jhpp._forecast.learning.effects import effect_rows, effects_of
from jhpp._plots.effects import largest_effects
from jhpp._reports.page import Page
from jhpp._utils.errors import InputError
from jhpp._utils.text import name_of


def add_next_day(page: Page, fit: Fit, paths: Sequence[tuple[str, ...]]) -> None:
    """Add the sections on the next day and on kinds of day, or say why there is no forecast."""
    page.heading("The next day")
    bins = _bins(fit)
    try:
        forecasts = [fit.forecast(bins, group=path) for path in paths]
    except InputError as error:
        page.text(str(error))
        return
    for note in (note for forecast in forecasts for note in forecast.notes):
        page.text(note, is_good=False)
    caption = (
        "The forecast shows each bin's median volume, and the intervals that should hold the "
        "actual volume on 50%, 80% and 90% of days."
    )
    page.figures(("forecast", caption, partial(plots.fan, x)) for x in forecasts)

    page.heading("Kinds of day")
    page.text(
        "The table shows how much each kind of day changes the median volume, with a 90% interval. "
        "A day of several kinds has all their effects: a quarterly expiry is also a monthly expiry "
        "and a Friday. A half day's effect is on each bin that it has, and not on the day's total."
    )
    session = session_of(fit.events)
    forecaster = cache_of(fit).learnt(parse_width(bins, "bins", session))[0]
    drawings, profile = [], forecaster.profile
    for path in paths:
        effects = effects_of(forecaster, column := forecaster.stocks.paths.index(path))
        days = f"a past day's weight halves in {profile.shares.half_life[column]:.0f} days"
        if len(paths) == 1:
            page.text(f"In the estimate of an ordinary day's volume profile, {days}.")
        page.table(effect_rows(effects), folded=f"{name_of(path)}: {days}" * (len(paths) > 1))
        if len(effects) > 1:
            draw = partial(largest_effects, effects, profile.grid, session, path)
            caption = "These kinds of day have the largest effects. Each band is a 90% interval."
            drawings.append(("kinds", caption, draw))
    page.figures(drawings)


def _bins(fit: Fit) -> str | int:
    """Choose 15-minute bins, or hourly bins for an event log, or the bars if a day has under 26."""
    bars = next((day for day in fit.events.bars if day), None)
    if bars and len(bars.volume) < 26:
        return len(bars.volume)
    return "1h" if fit.events.kind == "events" else "15min"
