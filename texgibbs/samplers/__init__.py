"""Exact Gibbs sampling."""

from texgibbs import moved
from texgibbs.samplers.gibbs import GibbsSampler

__all__ = ["GibbsSampler"]


__getattr__ = moved.forwarder(__name__)
