"""Energies and target statistics as modules. They know no sampler."""

from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.greys import GreyScale

__all__ = ["GibbsModel", "GreyScale"]
