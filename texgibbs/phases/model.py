"""A structure of phases as the statistics of its sections."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, Unpack

import torch
from torch import Tensor, nn

from texgibbs.histograms.distances import l1_distance
from texgibbs.histograms.joint import JointHistogram
from texgibbs.loops import Observers
from texgibbs.matching.pyramid import factors_for
from texgibbs.models.base import TextureModel
from texgibbs.models.patterns import PLANE_NAMES, PatternModel
from texgibbs.phases.finishing import phase_counts, tilted
from texgibbs.phases.known import Known
from texgibbs.phases.reconstruction import Reconstruction
from texgibbs.phases.request import Request, require_sides
from texgibbs.phases.scales import WINDOW, PhaseScale
from texgibbs.phases.sections import Sections
from texgibbs.pictures.labels import PhaseValues
from texgibbs.randomness import offspring, or_fresh
from texgibbs.samplers.engine import Engine, takes_engine
from texgibbs.workers import workers

COARSEST_FOR_VOLUMES = 0.12  # a window at this scale spans most of a usual volume


class PhaseModel(TextureModel):
    """Joint histograms, covariances and 2×2 patterns of sections; no site's place.

    Its images are `(batch, channels, [D,] H, W)`, in the exemplar's own values and type.

    Args:
        values: What stands for each phase.
        scales: The statistics at each scale, coarsest first.
        patterns: `(planes, phases⁴)` frequencies, of one plane for all or of three.
        fractions: The share of each phase that samples get by default.
        axes: 2 or 3: whether one side as a `size` means a square or a cube.
    """

    kind = "phases"
    patterns: Tensor
    fractions: Tensor

    def __init__(
        self,
        values: PhaseValues,
        scales: Sequence[PhaseScale],
        patterns: Tensor,
        fractions: Tensor,
        axes: int,
    ) -> None:
        super().__init__()
        self.values, self.axes = values, axes
        self.scales: Any = nn.ModuleList(scales)
        self.register_buffer("patterns", patterns)
        self.register_buffer("fractions", fractions)

    def settings(self) -> dict[str, Any]:
        factors = [each.factor for each in self.scales]
        return {"values": asdict(self.values), "axes": self.axes, "factors": factors}

    @classmethod
    def restore(cls, settings: dict[str, Any], state: dict[str, Tensor]) -> "PhaseModel":
        scales = []
        for index, factor in enumerate(settings["factors"]):
            prefixes = [f"scales.{index}.histograms.{k}." for k in range(len(state["patterns"]))]
            scales.append(PhaseScale([JointHistogram.restore(state, p) for p in prefixes], factor))
        values = PhaseValues(**settings["values"])
        return cls(values, scales, state["patterns"], state["fractions"], settings["axes"])

    @property
    def names(self) -> list[str]:
        return [f"patterns in {plane}" for plane in PLANE_NAMES[: 1 if self.axes == 2 else 3]]

    def uses_sweeps(self, solver: str | None = None) -> bool:
        return True

    def labels(self, images: Tensor) -> Tensor:
        """Number the phases.

        Args:
            images: `(batch, channels, [D,] H, W)` in the exemplar's values.

        Returns:
            `(batch, [D,] H, W)` uint8, from 0 in rising order of the values.

        Raises:
            InputError: The images hold other values.
        """
        return self.values.labels(images)

    def errors(self, images: Tensor) -> Tensor:
        labels = self.labels(images).to(self.patterns.device)
        got = PatternModel(len(self.values), labels.ndim - 1).histograms(labels[:, None])
        wanted = self.patterns[torch.arange(got.shape[1]) % len(self.patterns)]
        fractions = got.mean(1) @ phase_counts(len(self.values), got.device)
        # Fractions are the user's choice, so each image is held to the patterns at its own.
        errors = l1_distance(got, torch.stack([tilted(wanted, each) for each in fractions])) / 2
        return errors.amax(1, True) if self.axes == 2 else errors.expand(-1, 3)

    @takes_engine
    def sample(
        self,
        size: int | Sequence[int],
        *,
        samples: int = 1,
        fractions: Sequence[float] | None = None,
        known: Known | None = None,
        sweeps: int | None = None,
        batch: int | None = None,
        generator: torch.Generator | None = None,
        observers: Observers = (),
        **engine: Unpack[Engine],
    ) -> Tensor:
        """Make new pictures or volumes, which wrap on every axis.

        Args:
            size: `(H, W)`, `(D, H, W)`, or one side.
            samples: How many.
            fractions: As for `fit_phases`; by default the fit's own.
            known: Likewise.
            sweeps: Likewise.
            batch: Likewise.
            generator: The source of randomness.
            observers: They follow each loop.
            **engine: `backend` and `threads`, as for `GibbsSampler`.

        Returns:
            `(samples, channels, [D,] H, W)` in the exemplar's own values and type.

        Raises:
            InputError: An option is unknown or out of range, or memory is too small.
        """
        request = Request.checked(
            self.values,
            require_sides(size, self.axes),
            samples,
            self.fractions.tolist() if fractions is None else fractions,
            known,
            sweeps,
            engine,
            self.patterns.device,
            batch,
        )
        return self.reconstruct(request, or_fresh(generator), observers)

    def reconstruct(
        self, request: Request, generator: torch.Generator, observers: Observers
    ) -> Tensor:
        """Carry out a request that has been checked.

        Args:
            request: What `sample` or `fit_phases` was asked for.
            generator: The source of randomness.
            observers: They follow each loop.

        Returns:
            The images, as from `sample`.
        """
        work = Reconstruction(list(self.scales), self.patterns, request, generator, observers)
        return self.values.images(work.run())


@torch.no_grad()
def measure_phases(
    planes: Sequence[Sections], values: PhaseValues, request: Request, generator: torch.Generator
) -> PhaseModel:
    """Take the statistics of each plane's sections, or of one set that holds for all planes."""
    axes, phases, device = len(request.size), len(values), request.fractions.device
    with workers(request.threads, device) as apply:
        fields = list(apply(lambda each: each.encoded(phases), planes))
        factors = min((factors_for(each, WINDOW) for each in fields), key=len)
        factors = [each for each in factors[::-1] if axes == 2 or each > COARSEST_FOR_VOLUMES]
        own = offspring(generator, len(factors))
        scales = list(apply(partial(PhaseScale.measure, fields, axes), factors, own))
        patterns = torch.stack([each.patterns(phases) for each in planes])
    return PhaseModel(values, scales[::-1], patterns, request.fractions, axes)
