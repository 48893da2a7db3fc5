"""Exact Gibbs sampling."""

from texgibbs.samplers.gibbs import GibbsSampler

__all__ = ["GibbsSampler"]
