"""Discrimination, segmentation and classification by local spectral histograms."""

from texgibbs.perception.classification import TextureClassifier
from texgibbs.perception.discrimination import Discrimination, discriminate
from texgibbs.perception.gradient import texture_gradient
from texgibbs.perception.segmentation import Segmentation, segment

__all__ = [
    "Discrimination",
    "Segmentation",
    "TextureClassifier",
    "discriminate",
    "segment",
    "texture_gradient",
]
