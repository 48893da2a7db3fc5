"""The interface of all models, and the energies of Gibbs fields as modules."""

from texgibbs import moved
from texgibbs.models.base import TextureModel
from texgibbs.models.gibbs import GibbsField
from texgibbs.models.greys import GreyScale
from texgibbs.models.local import LocalEnergy
from texgibbs.models.pairwise import PairwiseField
from texgibbs.models.soft import Potentials

__all__ = ["GibbsField", "GreyScale", "LocalEnergy", "PairwiseField", "Potentials", "TextureModel"]
__all__ += moved.lost_names(__name__)
__getattr__ = moved.forwarder(__name__)
