"""The models that `fit` offers, and that `load` can open."""

from jhpp._bursty.fitting.model import BurstyModel
from jhpp._inference.model import Models
from jhpp._poisson.fitting.model import PoissonModel

MODELS: Models = {"poisson": PoissonModel, "bursty": BurstyModel}
