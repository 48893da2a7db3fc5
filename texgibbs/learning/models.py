"""Gibbs fields as texture models, which can be sampled, measured against and saved."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from texgibbs.devices import upload
from texgibbs.filters.bank import FilterBank
from texgibbs.histograms.binning import Histogram
from texgibbs.histograms.distances import l1_distance
from texgibbs.learning.steering import sample_field
from texgibbs.loops import Observers
from texgibbs.misfit import Misfit
from texgibbs.models.base import Curve, TextureModel
from texgibbs.models.colours import Colours
from texgibbs.models.gibbs import GibbsField
from texgibbs.models.greys import GreyScale
from texgibbs.models.pairwise import PairwiseField
from texgibbs.models.synthesis import Synthesis, judge
from texgibbs.modes import entry_point
from texgibbs.pictures.colour import bits_needed, chroma_of, with_chroma
from texgibbs.pictures.convert import Picture
from texgibbs.randomness import or_fresh
from texgibbs.samplers.backends import choose_backend
from texgibbs.samplers.sweeps import SweepRecord

DRIFTED = (
    "The run has drifted: a sample's histograms are further from the target than its tolerance. "
    "Try a larger size, a fit with more steps, or steer=1, which is no exact sample."
)


class GibbsModel(GibbsField, TextureModel):
    """A `GibbsField` that is also a `TextureModel`. It takes the field's arguments.

    This is the model that FRAME learns.
    """

    kind = "gibbs"

    def settings(self) -> dict[str, Any]:
        """What a model file holds beside the `state_dict`."""
        return {"filters": list(self.bank.names), "levels": self.levels, "units": self.greys.units}

    @classmethod
    def restore(cls, settings: dict[str, Any], state: dict[str, Tensor]) -> "GibbsModel":
        bank = FilterBank.restore(settings["filters"], state, "bank.")
        model = cls(bank, Histogram.restore(state, "histogram."), GreyScale(settings["levels"]))
        model.greys.units = settings["units"]
        return model

    @property
    def bits(self) -> int:
        """The depth of an image file that keeps the levels apart."""
        exact = self.greys(torch.arange(self.levels, device=self.target.device))
        if self.greys.values is not None:
            return bits_needed(exact)
        stored = ((exact * 255).round() / 255).view(1, 1, 1, -1)
        return 8 if torch.equal(self.greys(self.greys.quantise(stored)).flatten(), exact) else 16

    @property
    def units(self) -> tuple[float, float] | None:
        return self.greys.units

    @property
    def tolerance(self) -> float:
        return 0.1

    def errors(self, images: Tensor) -> Tensor:
        return l1_distance(self.histograms(images), self.target) / 2

    def misfits(self, images: Tensor, tolerance: float) -> list[Misfit]:
        if not self.has_target:
            return []
        pixels = images.shape[2:].numel()
        distances = [float(self.distance(each, pixels)) for each in self.histograms(images)]
        return [Misfit("distance", distances, tolerance)]

    @entry_point
    def sample(
        self,
        size: int | tuple[int, int],
        *,
        samples: int = 1,
        sweeps: int | str | None = None,
        steer: float | None = None,
        temperature: float = 1.0,
        start: str | Picture | None = None,
        guide: float | str | None = "auto",
        colour: bool = False,
        batch: int | None = None,
        generator: torch.Generator | None = None,
        observers: Observers = (),
        **engine: Any,
    ) -> Tensor:
        """Run chains from a first picture.

        A model with learned filters gives each sample a guide, which is a noisy Gaussian picture,
        and takes plain sweeps given that. From noise, large structures take an unguided chain
        thousands of sweeps to form. So for other models the first sweeps are steered: they learn a
        copy of the potentials, which pulls the chain to the target histograms. The rest run under
        the model's own potentials.

        Args:
            size: `(H, W)`, or the side of a square.
            samples: How many images.
            sweeps: How many sweeps in all; by default 100, 50 with learned filters, or 300 for
                pixel pairs. With `auto`, plain sweeps follow the steered ones until the chains are
                shown to mix; a guided sample is compared with a second chain under its guide.
            steer: The share of them that is steered. The default is a half; 1 for pixel pairs,
                which is CSA; and 0 with learned filters, with no target or at another temperature.
            temperature: It divides the energy.
            start: `gaussian`, `noise`, or a picture of that size. The default is `gaussian` if the
                model stores a spectrum.
            guide: The guide's σ, in the exemplar's deviations, or None for no guide. `auto` is what
                the model was learned with.
            colour: Whether to give the pictures the exemplar's colours, if it had any.
            batch: The most images that are steered together; by default all.
            generator: The source of randomness.
            observers: They follow the sweeps.
            **engine: `backend`, `threads`, `move` and `group`, as for `GibbsSampler`.

        Returns:
            `(samples, 1, H, W)` in [0, 1], or three channels in colour.

        Raises:
            InputError: An option is unknown or out of range, or the chains do not fit in memory.
        """
        generator = or_fresh(generator)
        images = sample_field(
            self,
            size,
            samples=samples,
            sweeps=sweeps,
            steer=steer,
            temperature=temperature,
            start=start,
            guide=guide,
            batch=batch,
            generator=generator,
            observers=observers,
            **engine,
        )
        return self.coloured(images, generator) if colour else images

    @entry_point
    def synthesise(
        self, size: Any = None, *, tolerance: float | None = None, **options: Any
    ) -> Synthesis:
        """Without steering every sample is judged, and with `sweeps=auto` they must mix."""
        tolerance, record = self._tolerance(tolerance), SweepRecord()
        images = self.sample(size, observers=[*options.pop("observers", ()), record], **options)
        if record.steered:
            misfits = self.misfits(images[:1], tolerance)
        else:
            misfits = [replace(each, advice=DRIFTED) for each in self.misfits(images, tolerance)]
        backend = choose_backend(options.get("backend", "auto"), self.device)
        return judge(self, images, misfits + record.misfits(), backend=backend)

    @entry_point
    def coloured(self, images: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """Draw colours for `(batch, 1, H, W)` greys, whose histograms stay as they are.

        If the exemplar was grey, the images are returned.
        """
        if self.colours is None:
            return images
        field = self.colours.draw(images.shape, or_fresh(generator))
        return self.colours(images, self.greys.quantise(images), field).clamp(0, 1)

    def uses_sweeps(self, solver: str | None = None) -> bool:
        return True

    def curves(self, images: Tensor) -> list[Curve]:
        tables = self.target, self.histograms(images[:1])[0], self.potentials.detach()
        curves = []
        for k, each in enumerate(self.bank):
            edges = self.histogram.edges(k)
            observed, made, potentials = (table[k, : len(edges) - 1] for table in tables)
            curves.append(Curve(each.name, each.kernel, observed, made, potentials, edges))
        return curves

    def subset(self, indices: Sequence[int]) -> "GibbsModel":
        """A new model of those filters, in that order, with their potentials and targets."""
        at = list(indices)
        model = GibbsModel(self.bank.subset(at), self.histogram.subset(at), deepcopy(self.greys))
        rows, bins = upload(torch.tensor(at), self.device), model.histogram.most_bins
        model.potentials.data = self.potentials.detach()[rows, :bins]
        model.target = self.target[rows, :bins]
        model.start_from(self.gaussian)
        model.colours = deepcopy(self.colours)
        return model


def in_colour(
    model: GibbsModel,
    exemplar: Tensor,
    periodic: bool,
    images: Tensor,
    colour: bool,
    generator: torch.Generator,
) -> tuple[Tensor, Tensor]:
    """End a fit by giving its model the exemplar's colours.

    Returns the grey `images` and the exemplar as the model sees it, both in `colour` if asked.
    """
    levels = model.greys.quantise(exemplar)
    model.colours, seen = Colours.of(exemplar, levels, model.levels, periodic), model.greys(levels)
    if not colour or model.colours is None:
        return images, seen
    return model.coloured(images, generator), with_chroma(seen, chroma_of(exemplar)).clamp(0, 1)


def join(
    first: GibbsModel, second: GibbsModel, prefixes: Sequence[str] = ("first ", "second ")
) -> GibbsModel:
    """A model with the filters, potentials and targets of both, and the greys of the first."""
    both = first, second
    bank = {
        prefix + f.name: f for prefix, each in zip(prefixes, both, strict=True) for f in each.bank
    }
    ranges = (
        torch.cat([getattr(each.histogram, key) for each in both])
        for key in ("low", "high", "bins")
    )
    model = GibbsModel(FilterBank(bank), Histogram(*ranges), deepcopy(first.greys))
    for each, rows in zip(
        both, (slice(len(first.bank)), slice(len(first.bank), None)), strict=True
    ):
        bins = each.histogram.most_bins
        model.potentials.data[rows, :bins] = each.potentials.data
        model.target[rows, :bins] = each.target
    model.start_from(first.gaussian)
    return model


class PairwiseModel(PairwiseField, GibbsModel):
    """A `PairwiseField` that is also a `GibbsModel`. It takes the field's arguments.

    This is the model that CSA learns.
    """

    kind = "pairwise"

    def settings(self) -> dict[str, Any]:
        keys = "offsets", "levels", "statistic", "grey"
        return {key: getattr(self, key) for key in keys}

    @classmethod
    def restore(cls, settings: dict[str, Any], state: dict[str, Tensor]) -> "PairwiseModel":
        options = {key: settings[key] for key in ("statistic", "grey")}
        return cls(settings["offsets"], settings["levels"], **options)

    @property
    def tolerance(self) -> float:
        return 2 * self.histogram.most_bins

    def figures(self, images: Tensor) -> dict[str, Any]:
        histograms, pixels = self.histograms(images[:1])[0], images.shape[2:].numel()
        return {
            "offsets": [list(offset) for offset in self.offsets],
            "chi_square": float(self.distance(histograms, pixels, differences=True)),
        }
