"""Exact Gibbs sampling."""

from texgibbs import moved
from texgibbs.samplers.diagnostics import Mixing, mixing
from texgibbs.samplers.gibbs import GibbsSampler
from texgibbs.samplers.langevin import LangevinSampler
from texgibbs.samplers.sweeps import Sweeps

__all__ = ["GibbsSampler", "LangevinSampler", "Mixing", "Sweeps", "mixing"]


__getattr__ = moved.forwarder(__name__)
