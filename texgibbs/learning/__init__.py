"""Stochastic approximation and pursuit, and the methods that are composed of them."""

from texgibbs.learning.csa import fit_csa
from texgibbs.learning.frame import fit_frame
from texgibbs.learning.learner import Learner
from texgibbs.learning.spectral import fit_spectral
from texgibbs.learning.synthesis import Synthesis

__all__ = ["Learner", "Synthesis", "fit_csa", "fit_frame", "fit_spectral"]
