"""Spectral matching: a texture's statistics, and solving for an image that has them."""

from texgibbs.matching.fit import fit_spectral
from texgibbs.matching.joint_model import JointModel
from texgibbs.matching.model import SpectralModel
from texgibbs.matching.spectral_histogram import SpectralHistogram

__all__ = ["JointModel", "SpectralHistogram", "SpectralModel", "fit_spectral"]
