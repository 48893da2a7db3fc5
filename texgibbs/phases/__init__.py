"""Pictures and volumes of phases: reconstruction from sections, and descriptors."""

from texgibbs import moved
from texgibbs.phases.descriptors.correlations import Descriptors, describe
from texgibbs.phases.descriptors.diffusion import tortuosity
from texgibbs.phases.descriptors.flow import permeability
from texgibbs.phases.descriptors.sizes import size_distribution
from texgibbs.phases.descriptors.uncertainty import fraction_error
from texgibbs.phases.fit import fit_phases
from texgibbs.phases.model import PhaseModel
from texgibbs.phases.spheres import overlapping_spheres

__all__ = [
    "Descriptors",
    "PhaseModel",
    "describe",
    "fit_phases",
    "fraction_error",
    "overlapping_spheres",
    "permeability",
    "size_distribution",
    "tortuosity",
]
__getattr__ = moved.forwarder(__name__)
