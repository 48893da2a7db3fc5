"""The causal model of a sketch (Wu, Zhu and Guo 2002, §3.2)."""

from typing import Any, Unpack

import torch
from torch import Tensor, nn

from texgibbs.filters.bank import FilterBank
from texgibbs.histograms.binning import count_maps
from texgibbs.histograms.distances import l1_distance
from texgibbs.loops import Observers
from texgibbs.models.base import TextureModel
from texgibbs.samplers.engine import Engine, takes_engine
from texgibbs.sketch.dictionary import Dictionary
from texgibbs.sketch.features import TURNS, Features
from texgibbs.sketch.pursuit import PIXELS_PER_BASE, matching_pursuit
from texgibbs.sketch.sampling import sample_painted


class SketchModel(TextureModel):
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

    kind = "sketch"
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
        bank = FilterBank.restore(settings["filters"], state, "dictionary.bank.")
        dictionary = Dictionary(bank, state["dictionary.shapes"], state["dictionary.shape_of"])
        model = cls(dictionary, state["bases"], state["coefficients"], 0.0)
        if model.features.names != settings["features"]:
            raise ValueError("the features differ from this version's")
        return model

    @property
    def names(self) -> list[str]:
        return ["size", "orientation"]

    @takes_engine
    def sample(
        self,
        size: int | tuple[int, int],
        *,
        samples: int = 1,
        generator: torch.Generator | None = None,
        observers: Observers = (),
        **engine: Unpack[Engine],
    ) -> Tensor:
        """Draw new sketches, and paint them. `sample_sketch` gives the linelets themselves.

        Args:
            size: `(H, W)`, or the side of a square.
            samples: How many images.
            generator: The source of randomness.
            observers: They follow each sketch, row by row.
            **engine: Taken as by every model, though there are no sweeps to use it.

        Returns:
            `(samples, 1, H, W)` in [0, 1].

        Raises:
            InputError: An option is unknown or out of range, or memory is too small.
        """
        return sample_painted(self, size, samples=samples, generator=generator, observers=observers)

    def errors(self, images: Tensor) -> Tensor:
        """Sketch each image, and compare the sizes and orientations of its bases with the model's.

        Args:
            images: `(batch, 1 or 3, H, W)`, taken as tori.

        Returns:
            `(batch, 2)`: half the L1 distance of each of those histograms.
        """
        atoms = max(1, min(len(self.bases), images.shape[2:].numel() // PIXELS_PER_BASE))
        sketches = (
            matching_pursuit(each, self.dictionary, atoms=atoms, periodic=True)
            for each in images.split(1)
        )
        found = torch.stack([self._histograms(each.bases) for each in sketches])
        return l1_distance(found, self._histograms(self.bases)).to(images.device) / 2

    def _histograms(self, bases: Tensor) -> Tensor:
        size, length, angle = self.dictionary.shapes[self.dictionary.shape_of][bases].unbind(1)
        turn = torch.where(length > 0, (angle * TURNS / 180).round() % TURNS, TURNS)
        bins = max(TURNS, int(self.dictionary.shapes[:, 0].max())) + 1
        return count_maps([size[None], turn[None]], bins)[0] / len(bases)

    def forward(self, design: Tensor) -> Tensor:
        """Apply the weights.

        Args:
            design: `(pixels, shapes, features)` values of H.

        Returns:
            The `(pixels, shapes)` log-odds against an empty pixel.
        """
        return design.to(self.weights) @ self.weights
