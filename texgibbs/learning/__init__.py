"""The mechanisms that the methods share: the learner, its step rules, pursuit and steering."""

from texgibbs import moved
from texgibbs.learning.learner import Learner
from texgibbs.learning.models import GibbsModel, PairwiseModel
from texgibbs.learning.pseudo import pseudo_likelihood
from texgibbs.learning.rules import StepRule
from texgibbs.models.synthesis import Synthesis

__all__ = ["GibbsModel", "Learner", "PairwiseModel", "StepRule", "Synthesis", "pseudo_likelihood"]
__all__ += moved.lost_names(__name__)
__getattr__ = moved.forwarder(__name__)
