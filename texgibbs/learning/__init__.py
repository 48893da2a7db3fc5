"""Stochastic approximation and pursuit, and the methods that are composed of them."""

from texgibbs.learning.frame import fit_frame
from texgibbs.learning.learner import Learner
from texgibbs.learning.sampling import sample_field as sample
from texgibbs.learning.synthesis import Synthesis

__all__ = ["Learner", "Synthesis", "fit_frame", "sample"]
