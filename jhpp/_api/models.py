"""This module lists the models that `fit` offers and `load` opens, and chooses the default."""

from jhpp._bursty.fitting.model import BurstyModel
from jhpp._data.events import Events, observations
from jhpp._data.local_data import LocalData
from jhpp._inference.model import Models
from jhpp._poisson.coarsening.dispersion import measure_dispersion
from jhpp._poisson.fitting.model import PoissonModel
from jhpp._utils.process_group import ProcessGroup

MODELS: Models = {"poisson": PoissonModel, "bursty": BurstyModel}

MAX_DAYS_FOR_THE_PAPER = 256
"""Every day has a weight for every dish, so more days than this make the paper's model slow."""


def default_model(events: Events, world: ProcessGroup) -> str:
    """Return "bursty" for many days of bars or of bursty events, and otherwise "poisson"."""
    if world.sum(len(events)) <= MAX_DAYS_FOR_THE_PAPER:
        return "poisson"
    if observations(events).is_binned:
        return "bursty"
    return (
        "bursty" if measure_dispersion(LocalData.of(events, world)).is_bursty.any() else "poisson"
    )
