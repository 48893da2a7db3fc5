"""Energies and target statistics as modules. They know no sampler."""

from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.greys import GreyScale
from texgibbs.models.pairwise import PairwiseModel, auto_binomial, ising, potts
from texgibbs.models.spectral import SpectralModel
from texgibbs.models.spectral_histogram import SpectralHistogram

__all__ = [
    "GibbsModel",
    "GreyScale",
    "PairwiseModel",
    "SpectralHistogram",
    "SpectralModel",
    "auto_binomial",
    "ising",
    "potts",
]
