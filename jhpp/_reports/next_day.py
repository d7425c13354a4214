"""The report's section on the next day: the forecasts, and the effect of each kind of day."""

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
    """Two sections, or the reason why this fit has no forecast."""
    page.heading("The next day")
    bins = _bins(fit)
    try:
        forecasts = [fit.forecast(bins, group=path) for path in paths]
    except InputError as error:
        page.text(str(error))
        return
    for note in (note for forecast in forecasts for note in forecast.notes):
        page.text(note, is_good=False)
    caption = "Each bin's median, and the intervals that should hold 50%, 80% and 90% of days."
    page.figures(("forecast", caption, partial(plots.fan, x)) for x in forecasts)

    page.heading("Kinds of day")
    page.text(
        "The change in median volume that each kind brings, with its 90% interval. A day of "
        "several kinds has all their effects: a quarterly expiry is also a monthly one, and a "
        "Friday. A half day's is for each bin that it has."
    )
    session = session_of(fit.events)
    forecaster = cache_of(fit).learnt(parse_width(bins, "bins", session))[0]
    drawings, profile = [], forecaster.profile
    for path in paths:
        effects = effects_of(forecaster, column := forecaster.stocks.paths.index(path))
        days = f"a past day's weight halves in {profile.shares.half_life[column]:.0f} days"
        if len(paths) == 1:
            page.text(f"In the ordinary shape, {days}.")
        page.table(effect_rows(effects), folded=f"{name_of(path)}: {days}" * (len(paths) > 1))
        if len(effects) > 1:
            draw = partial(largest_effects, effects, profile.grid, session, path)
            drawings.append(("kinds", "The largest effects, each in its 90% band.", draw))
    page.figures(drawings)


def _bins(fit: Fit) -> str | int:
    """Quarter hours, unless bars are wider or the day is long."""
    bars = next((day for day in fit.events.bars if day), None)
    if bars and len(bars.volume) < 26:
        return len(bars.volume)
    return "1h" if fit.events.kind == "events" else "15min"
