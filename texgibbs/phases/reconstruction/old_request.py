"""The `Request` that `PhaseModel.reconstruct` first took, as a front for `PhaseRequest`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from texgibbs.evidence.canvas import Canvas
from texgibbs.evidence.points import Known, checked_points
from texgibbs.evidence.sites import KnownSites
from texgibbs.phases.reconstruction.request import PhaseRequest
from texgibbs.pictures.labels import PhaseValues
from texgibbs.samplers.engine import Engine


@dataclass(frozen=True, eq=False)
class Points:
    """`(n, axes)` distinct places, and the number of the phase at each."""

    places: Tensor
    phases: Tensor

    @classmethod
    def checked(
        cls, known: Known, values: PhaseValues, size: Sequence[int], device: torch.device
    ) -> "Points":
        """From rows of `[z,] y, x, phase`."""
        table = checked_points(known, values, size).to(device)
        return cls(table[:, :-1], table[:, -1])


@dataclass(frozen=True, eq=False)
class Request:
    """Outputs of `size`, cut from a torus of `canvas`. The labels `given` stay outside `hole`."""

    size: tuple[int, ...]
    canvas: tuple[int, ...]
    samples: int
    fractions: Tensor
    points: Points | None
    sweeps: int | None
    engine: Engine
    batches: list[int]
    given: Tensor | None = None
    hole: Tensor | None = None
    exact: bool = True

    @classmethod
    def checked(
        cls,
        values: PhaseValues,
        size: tuple[int, ...],
        samples: int,
        fractions: Sequence[float],
        known: Known | None,
        sweeps: int | None,
        engine: Engine,
        device: torch.device,
        batch: int | None = None,
    ) -> "Request":
        """As `PhaseRequest.checked`."""
        new = PhaseRequest.checked(
            values, size, samples, fractions, known, sweeps, engine, device, batch
        )
        points = None if known is None else Points.checked(known, values, size, device)
        return cls(size, size, samples, new.fractions, points, new.sweeps, new.engine, new.batches)

    def filling(self, labels: Tensor, hole: Tensor, periodic: bool, exact: bool) -> "Request":
        """As `PhaseRequest.filling`."""
        torus = self.upgraded().filling(labels, hole, periodic, exact).size
        canvas = Canvas(hole, torus[0] - len(hole))
        given = canvas.cut(labels)
        return replace(self, canvas=torus, given=given, hole=~canvas.known, exact=exact)

    @property
    def threads(self) -> int:
        """How many CPU threads may work."""
        return self.upgraded().threads

    @property
    def corner(self) -> tuple[slice, ...]:
        """The output's part of the canvas."""
        return tuple(map(slice, self.size))

    def upgraded(self) -> PhaseRequest:
        """The same request in today's form."""
        sites, points = [], self.points
        if self.given is not None and self.hole is not None:
            sites.append(KnownSites(self.given[None, None], ~self.hole))
        return PhaseRequest(
            self.canvas,
            self.batches,
            self.engine,
            output=self.size,
            fractions=self.fractions,
            sweeps=self.sweeps,
            points=None if points is None else torch.column_stack([points.places, points.phases]),
            exact=self.exact,
        ).with_evidence(sites)
