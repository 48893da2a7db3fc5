"""The causal model of a sketch (Wu, Zhu and Guo 2002, §3.2)."""

from typing import Any

import torch
from torch import Tensor, nn

from texgibbs.filters.bank import FilterBank
from texgibbs.sketch.dictionary import Dictionary
from texgibbs.sketch.features import Features


class SketchModel(nn.Module):
    """Pixel by pixel in raster order, p(a linelet of shape s) / p(none) = exp⟨weights, H(s)⟩.

    `weights` has an entry for each of `features.names`; unchosen features have 0. `ceiling` caps
    the summed odds of a pixel's shapes at the greatest that the fit saw, so that a run of linelets
    that attract each other cannot feed on itself. `bases` and `coefficients` are those of the
    observed sketch, without their places, and `mean` is its grey; a sampled sketch is painted with
    them.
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

    def settings(self) -> dict[str, Any]:
        """What a model file holds beside the `state_dict`."""
        return {"filters": list(self.dictionary.bank.names), "features": self.features.names}

    @classmethod
    def restore(cls, settings: dict[str, Any], state: dict[str, Tensor]) -> "SketchModel":
        """A model that `state` can be loaded into."""
        bank = FilterBank.restore(settings["filters"], state, "dictionary.bank.")
        dictionary = Dictionary(bank, state["dictionary.shapes"], state["dictionary.shape_of"])
        model = cls(dictionary, state["bases"], state["coefficients"], 0.0)
        if model.features.names != settings["features"]:
            raise ValueError("the features differ from this version's")
        return model

    def forward(self, design: Tensor) -> Tensor:
        """`(pixels, shapes, features)` → the `(pixels, shapes)` log-odds against an empty pixel."""
        return design.to(self.weights) @ self.weights
