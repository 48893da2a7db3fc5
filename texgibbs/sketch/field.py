"""The conditional odds of a sketch's causal model (Wu, Zhu and Guo 2002, §3.2)."""

import torch
from torch import Tensor, nn

from texgibbs.sketch.dictionary import Dictionary
from texgibbs.sketch.features import Features


class SketchField(nn.Module):
    """Pixel by pixel in raster order, p(a linelet of shape s) / p(none) = exp⟨weights, H(s)⟩.

    Args:
        dictionary: The bases.
        bases: Those of the observed sketch, without their places. A sampled sketch is painted with
            them.
        coefficients: Their factors.
        mean: The grey that they lie on.

    Attributes:
        weights: One for each of `features.names`; 0 for those that were not chosen.
        ceiling: Caps the summed odds of a pixel's shapes at the greatest that the fit saw, so that
            a run of linelets that attract each other cannot feed on itself.
    """

    bases: Tensor
    coefficients: Tensor
    mean: Tensor
    ceiling: Tensor

    def __init__(
        self, dictionary: Dictionary, bases: Tensor, coefficients: Tensor, mean: float
    ) -> None:
        super().__init__()
        self.dictionary, self.features = dictionary, Features(dictionary.shapes)
        self.weights = nn.Parameter(torch.zeros(len(self.features)))
        self.register_buffer("bases", bases.clone())
        self.register_buffer("coefficients", coefficients.clone())
        self.register_buffer("mean", torch.tensor(mean))
        self.register_buffer("ceiling", torch.tensor(torch.inf))

    def forward(self, design: Tensor) -> Tensor:
        """The log-odds against an empty pixel, from `(pixels, shapes, features)` values of H."""
        return design.to(self.weights) @ self.weights
