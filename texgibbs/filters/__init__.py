"""Kernel formulas, the conv2d filter bank and its named presets."""

from texgibbs import moved
from texgibbs.filters.bank import FilterBank
from texgibbs.filters.kernels import (
    Filter,
    difference,
    gabor_cosine,
    gabor_sine,
    intensity,
    laplacian_of_gaussian,
    spectrum_analyser,
)
from texgibbs.filters.presets import filter_bank

__all__ = [
    "Filter",
    "FilterBank",
    "difference",
    "filter_bank",
    "gabor_cosine",
    "gabor_sine",
    "intensity",
    "laplacian_of_gaussian",
    "spectrum_analyser",
]


__getattr__ = moved.forwarder(__name__)
