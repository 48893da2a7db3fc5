"""The papers' methods that learn potentials, each composed from `learning`."""

from texgibbs.methods.blend import blend
from texgibbs.methods.classic import auto_binomial, ising, potts
from texgibbs.methods.csa import fit_csa
from texgibbs.methods.design import fit_designed
from texgibbs.methods.energy import EnergyModel, fit_energy
from texgibbs.methods.frame import fit_frame
from texgibbs.methods.learned_filters import LearnedSchedule

__all__ = [
    "EnergyModel",
    "LearnedSchedule",
    "auto_binomial",
    "blend",
    "fit_csa",
    "fit_designed",
    "fit_energy",
    "fit_frame",
    "ising",
    "potts",
]
