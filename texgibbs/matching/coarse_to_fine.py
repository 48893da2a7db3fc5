"""The loop that matches joint histograms scale by scale, for pictures and for volumes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from texgibbs.histograms.distances import l1_distance
from texgibbs.histograms.joint import JointHistogram
from texgibbs.loops import Loop, Observers, Task
from texgibbs.matching.resampling import blurred, feathered, resampled, scaled
from texgibbs.matching.transport import Moves, Transport
from texgibbs.randomness import uniform
from texgibbs.workers import workers

RATIO = math.sqrt(0.5)  # between one scale's sides and the next finer one's
CALM_STEPS = 2  # at the end of each scale, which take no noise
PULLED_BELOW = 0.75


class Scale(nn.Module, ABC):
    """What a texture is like with sides `factor` times as long.

    Its fields are `(C, H, W)`, or `(C, D, H, W)` for a volume.
    """

    factor: float

    @abstractmethod
    def views(self, field: Tensor) -> list[JointHistogram]:
        """The histogram of a picture, or of a volume's slices across each axis."""

    @abstractmethod
    def plan(self, axes: int, first: bool) -> tuple[int, Moves]:
        """How many steps to take, and of what kind; `first` if no coarser scale came before."""

    @abstractmethod
    def corrected(self, fields: Tensor) -> Tensor:
        """Undo the blur that comes of averaging windows, in a batch of fields."""

    @abstractmethod
    def picture(self, field: Tensor) -> Tensor:
        """`(1, 1 or 3, H, W)` in [0, 1], for observers."""


AnyScale = TypeVar("AnyScale", bound=Scale)


class Refinement(Loop):
    """The steps at one scale, for a batch of fields. Sites keep the share `held` of `guide`."""

    remembered = ("field", "potentials", "generator")

    def __init__(
        self,
        scale: Scale,
        field: Tensor,
        guide: Tensor,
        held: Tensor | None,
        first: bool,
        generator: torch.Generator,
        threads: int,
    ) -> None:
        steps, moves = scale.plan(field.ndim - 2, first)
        super().__init__("joint histograms", steps)
        self.scale, self.guide, self.held, self.noise = scale, guide, held, moves.noise
        self.field, self.generator, self.threads = self._with_known(field), generator, threads
        if held is not None:  # a small gap should continue its surroundings, not hold all there is
            moves = replace(moves, rate=moves.rate * min(1.0, 2 * float((held < 1).float().mean())))
        self.transports = [Transport(each, moves) for each in scale.views(field[0])]
        self.potentials = [
            each.histogram.potentials.detach().repeat(len(field), 1) for each in self.transports
        ]

    def load_state_dict(self, state: dict[str, Any]) -> None:
        field, fresh = self.field, self.potentials
        super().load_state_dict(state)
        self.field = self.field.view_as(field)
        # Rounding on another device may have given the histograms a few bins more or fewer.
        self.potentials = [
            saved.view_as(own) if saved.numel() == own.numel() else own
            for saved, own in zip(self.potentials, fresh, strict=True)
        ]

    def advance(self) -> None:
        total, errors = torch.zeros_like(self.field), []
        with workers(self.threads, total.device) as apply:
            for axis, transport in enumerate(self.transports):
                free = None if self.held is None else slices(self.held[None, None] < 1, axis)[0]
                moved, frequencies = transport.step(
                    slices(self.field, axis), self.potentials[axis], self.generator, apply, free
                )
                slices(total, axis).add_(moved)
                errors.append(l1_distance(frequencies, transport.histogram.target) / 2)
            total /= len(errors)
            if self.noise and self.step < self.steps - CALM_STEPS:
                white = uniform(total.shape, self.generator, total.device) - 0.5
                smooth = blurred(white, total.ndim - 2)
                dims = list(range(1, total.ndim))
                total += smooth * (self.noise * self.field.std(dims, keepdim=True) / smooth.std())
            self.field = self._with_known(self.scale.corrected(total))
        self.scalars = {"joint error": torch.stack(errors).mean()}

    def pictures(self) -> Tensor:
        return self.scale.picture(self.field[0])

    def _with_known(self, field: Tensor) -> Tensor:
        if self.held is None:
            return field
        return feathered(field, self.guide, self.held == 1).lerp(self.guide, self.held)


def slices(fields: Tensor, axis: int) -> Tensor:
    """A `(samples, slices, C, H, W)` view of pictures, or of volumes' slices across an axis."""
    return fields[:, None] if fields.ndim == 4 else fields.movedim(2 + axis, 1)


def usable(scales: Sequence[AnyScale], size: Sequence[int], least: int) -> list[AnyScale]:
    """The scales at which an output of `size` is at least `least` long, and always the finest."""
    return [s for s in scales[:-1] if max(scaled(size, s.factor)) >= least] + [scales[-1]]


def coarse_to_fine(
    scales: Sequence[Scale],
    guide: Tensor,
    known: Tensor | None,
    generator: torch.Generator,
    observers: Observers,
    threads: int,
    task: Task,
    pull: float = 0.0,
) -> Tensor:
    """Fields like the batch `guide`, each with the histograms of `scales`, coarsest first.

    Each scale starts from the last one's result, with the guide's detail in the frequencies that
    are new. Sites where `known` is true keep the guide's values, and at the coarse scales each
    step takes the others the share `pull` of the way back to them.
    """
    change = None
    for scale in scales:
        size, held = scaled(guide.shape[2:], scale.factor), None
        coarse = resampled(guide, size)
        field = coarse if change is None else coarse + resampled(change, size)
        if known is not None:
            held = (resampled(known.float(), size) > 0.7).float()
        if pull and scale.factor < PULLED_BELOW:
            held = (coarse.new_zeros(size) if held is None else held).clamp(min=pull)
        loop = Refinement(scale, field, coarse, held, change is None, generator, threads)
        field = (
            task.including(loop, len(guide) * scale.factor ** (len(size) - 1)).run(observers).field
        )
        if known is not None and not pull and scale.factor < 1:
            # Noise in the gap would bring its straight edges back at each scale.
            guide = torch.where(known, guide, resampled(field, guide.shape[2:]))
            coarse = resampled(guide, size)
        change = field - coarse
    return field


def work(scales: Sequence[Scale], axes: int) -> float:
    """What `coarse_to_fine` will add to its task, for each sample."""
    return sum(
        scale.plan(axes, index == 0)[0] * scale.factor ** (axes - 1)
        for index, scale in enumerate(scales)
    )
