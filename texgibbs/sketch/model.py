"""The causal model of a sketch as a texture model, which can be sampled and saved."""

from typing import Any, Unpack

import torch
from torch import Tensor

from texgibbs.filters.bank import FilterBank
from texgibbs.histograms.binning import count_maps
from texgibbs.histograms.distances import l1_distance
from texgibbs.loops import Observers
from texgibbs.models.base import TextureModel
from texgibbs.models.synthesis import Synthesis, judge
from texgibbs.samplers.engine import Engine, takes_engine
from texgibbs.sketch.dictionary import Dictionary
from texgibbs.sketch.features import TURNS
from texgibbs.sketch.field import SketchField
from texgibbs.sketch.pursuit import PIXELS_PER_BASE, matching_pursuit
from texgibbs.sketch.sampling import sample_and_paint, sample_painted


class SketchModel(SketchField, TextureModel):
    """A `SketchField` that is also a `TextureModel`. It takes the field's arguments."""

    kind = "sketch"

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

    @takes_engine
    def synthesise(  # type: ignore[override]
        self,
        size: int | tuple[int, int],
        *,
        samples: int = 1,
        generator: torch.Generator | None = None,
        observers: Observers = (),
        **engine: Unpack[Engine],
    ) -> Synthesis:
        """Sketches are drawn exactly, so none is judged. The figures hold the `sketches`."""
        sketches, images = sample_and_paint(self, size, samples, generator, observers)
        return judge(self, images, [], sketches=sketches)

    def errors(self, images: Tensor) -> Tensor:
        """Sketch each image, and compare its bases' sizes and orientations with the model's."""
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
