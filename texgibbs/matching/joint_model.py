"""A texture as joint histograms at every scale, with marginal ones that restore its fine grain."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from texgibbs import moved
from texgibbs.loops import Task
from texgibbs.matching.joint.encoding import ColourEncoding
from texgibbs.matching.joint.pipeline import cost, plan_for, refine, synthesise
from texgibbs.matching.joint.scale import Scale, restore_scales, settings_of
from texgibbs.matching.maps import Map
from texgibbs.matching.marginal.solver import Projector, with_retries
from texgibbs.matching.marginal.statistics import GIBBS_SOLVERS
from texgibbs.matching.model import SpectralModel
from texgibbs.matching.request import Request
from texgibbs.models.base import Curve


class JointModel(SpectralModel):
    """A `SpectralModel` that also holds a joint histogram of windows at each scale.

    `sample` matches them from coarse to fine, and finishes with a few steps of projection. Given a
    `solver` other than `auto`, it uses the marginal histograms alone.

    Args:
        marginals: The model whose statistics, bands, palette and spectrum this one takes over.
        scales: The joint histograms, coarsest first.
        maps: What is aligned with the picture. Their channels follow its own in every image.
    """

    kind = "joint"

    def __init__(
        self, marginals: SpectralModel, scales: Sequence[Scale], maps: Sequence[Map] = ()
    ) -> None:
        own = marginals.statistics, marginals.bands, marginals.palette, marginals.amplitudes
        super().__init__(*own, marginals.solver)
        self.scales: Any = nn.ModuleList(scales)
        self.maps: Any = nn.ModuleList(maps)

    @classmethod
    def restore(cls, settings: dict[str, Any], state: dict[str, Tensor]) -> "JointModel":
        marginals = SpectralModel.restore(settings, state)
        encoding = ColourEncoding.restore(state, marginals.palette.shape[1])
        maps = [Map.restore(each, state, f"maps.{i}.") for i, each in enumerate(settings["maps"])]
        return cls(marginals, restore_scales(settings, state, encoding), maps)

    def settings(self) -> dict[str, Any]:
        maps = [each.settings() for each in self.maps]
        return super().settings() | settings_of(self.scales) | {"maps": maps}

    def solve(self, request: Request, solver: str, steps: int | None, sweeps: int | None) -> Tensor:
        # An exact lattice is found whole by projection, or not at all.
        if solver != "auto" or (self.is_lattice and not self.maps):
            return super().solve(request, solver, steps, sweeps)
        if not self.is_lattice:
            return self._synthesise(request, steps)

        def make(count: int) -> Tensor:
            return self._synthesise(replace(request, batches=[count]), steps)

        return torch.cat([with_retries(self, request, make, count) for count in request.batches])

    def _synthesise(self, request: Request, steps: int | None) -> Tensor:
        """The joint pipeline, finished by projection and for a drawn pattern by a clean-up."""
        recipe, encoding, cleanup = self.scales[-1].recipe, self.scales[-1].encoding, []
        steps = recipe.schedule(2, request.evidence).finish.steps if steps is None else steps
        projector = Projector(self, request, steps, True)
        if self._is_drawn():
            cleanup = plan_for(self.pyramid, request.size, recipe.schedules["clean-up"])

        def first_guess(count: int) -> Tensor:
            return encoding.encode(projector.first_guess(count))

        def finish(images: Tensor, task: Task) -> Tensor:
            images = projector.project(request.evidence.impose(images), task)
            if not cleanup:
                return images
            images = encoding.decode(refine(cleanup, encoding.encode(images), request, task))
            return self.as_seen(request.evidence.impose(images).clamp(0, 1))

        work = projector.cost + cost(cleanup, 2)
        return synthesise(self.pyramid, request, first_guess, finish, work)

    def _is_drawn(self) -> bool:
        """Whether this has two values, and most of its windows are exact repeats of a few."""
        finest = self.scales[-1].histogram
        exact = finest.deviations.amax(1) < 1e-3
        return self.levels == 2 and not self.maps and bool(finest.target[exact].sum() > 0.8)

    def uses_sweeps(self, solver: str | None = None) -> bool:
        return (solver or self.solver) in GIBBS_SOLVERS

    @property
    def pyramid(self) -> list[Scale]:
        return list(self.scales)

    @property
    def palettes(self) -> list[Tensor]:
        return [self.palette, *(each.palette for each in self.maps)]

    @property
    def names(self) -> list[str]:
        of_maps = [f"{each.name}: {name}" for each in self.maps for name in each.statistics.names]
        return super().names + of_maps

    def separate(self, images: Tensor) -> list[tuple[str, Tensor, int]]:
        parts = images.split([each.shape[1] for each in self.palettes], 1)
        others = zip(self.maps, parts[1:], strict=True)
        return [("", parts[0], self.bits), *((m.name, own, m.bits) for m, own in others)]

    def curves(self, images: Tensor) -> list[Curve]:
        return super().curves(images[:, : self.palette.shape[1]])

    def errors(self, images: Tensor) -> Tensor:
        if not self.maps:
            return super().errors(images)
        statistics = [self.statistics, *(each.statistics for each in self.maps)]
        pairs = zip(statistics, self.separate(images), strict=True)
        return torch.cat([each.errors(own) for each, (_, own, _) in pairs], 1)


__getattr__ = moved.forwarder(__name__)
