"""The interface of all models, and Gibbs fields as modules."""

from texgibbs import moved
from texgibbs.models.base import TextureModel
from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.greys import GreyScale
from texgibbs.models.pairwise import PairwiseModel, auto_binomial, ising, potts

__all__ = [
    "GibbsModel",
    "GreyScale",
    "PairwiseModel",
    "TextureModel",
    "auto_binomial",
    "ising",
    "potts",
]
__all__ += moved.lost_names(__name__)
__getattr__ = moved.forwarder(__name__)
