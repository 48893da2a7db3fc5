"""Stochastic approximation and pursuit, and the methods that are composed of them."""

from texgibbs.learning.blend import blend
from texgibbs.learning.csa import fit_csa
from texgibbs.learning.designed import fit_designed
from texgibbs.learning.frame import fit_frame
from texgibbs.learning.learner import Learner
from texgibbs.learning.spectral import fit_spectral
from texgibbs.learning.synthesis import Synthesis

__all__ = ["Learner", "Synthesis", "blend", "fit_csa", "fit_designed", "fit_frame", "fit_spectral"]
