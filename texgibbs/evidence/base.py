"""The interface of all kinds of evidence."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import torch
from torch import Tensor

from texgibbs.evidence.observation import Observation
from texgibbs.misfit import Misfit

Encode = Callable[[Tensor], Tensor]


@dataclass(frozen=True, eq=False)
class Stage:
    """What evidence is told about the scale that matching has reached.

    Its sides are `factor` times the output's. `start` is the first guess, and `region` the
    evidence's, on this lattice. `quantiles` are those of each channel, once the fields have them.
    `decode` turns fields into pictures or scores, and `encode` turns pictures into fields.
    """

    factor: float
    start: Tensor
    region: Tensor | None
    quantiles: Tensor | None = None
    encode: Encode = Tensor.detach
    decode: Encode = Tensor.detach


class Evidence:
    """Knowledge about a batch of `(samples, channels, [D,] H, W)` tori. This base knows nothing.

    Attributes:
        fixed: True on the sites whose value is certain.
        region: True on those of them that form areas, which matching need not work on.
        guides: Whether the first guess also matters outside `region`.
        coarsest: The factor below which scales are skipped, since the evidence settles them.
        observation: A scan, for the energy of a finishing Gibbs stage.
        shift: For each channel, by how many normal scores the specimen's quantiles lie above the
            exemplar's, if that is known.
        name, limit, advice: Those of its `Misfit`. Evidence without a name is only a guide.
    """

    name, limit, advice = "", 0.0, ""
    fixed: Tensor | None = None
    region: Tensor | None = None
    shift: Tensor | None = None
    guides = False
    coarsest = 0.0
    observation: Observation | None = None

    def guess(self, noise: Tensor, encode: Encode = Tensor.detach) -> Tensor:
        """The first guess: `noise`, except where the evidence has values to `encode`."""
        return noise

    def pull(self, fields: Tensor, stage: Stage) -> Tensor:
        """Move encoded fields toward the evidence. Matching does so after each step."""
        return fields

    def explaining(self, images: Tensor) -> Tensor:
        """Move pictures toward evidence that is not certain. Projection does so after each step."""
        return images

    def energies(self) -> Tensor | float:
        """`([D,] H, W, phases)`: what it adds to the external field of a finishing Gibbs stage."""
        return 0.0

    def impose(self, images: Tensor) -> Tensor:
        """`images`, with the known values at the `fixed` sites."""
        return images

    def misfit(self, images: Tensor) -> Tensor:
        """`(samples,)` distances from the evidence; by default the share of sites in conflict.

        The images may be the outputs, which are a corner of the tori.
        """
        return (self.impose(images) != images).any(1).flatten(1).float().mean(1)

    def misfits(self, images: Tensor) -> list[Misfit]:
        """What `judge` is told of outputs."""
        if not self.name:
            return []
        return [Misfit(self.name, self.misfit(images).tolist(), self.limit, self.advice)]


class Combined(Evidence):
    """Several kinds of evidence, which act in the order given."""

    def __init__(self, *parts: Evidence) -> None:
        self.parts, self.guides = parts, any(each.guides for each in parts)
        self.coarsest = max((each.coarsest for each in parts), default=0.0)
        self.observation = next((each.observation for each in parts if each.observation), None)
        self.shift = next((each.shift for each in parts if each.shift is not None), None)
        self.fixed = _union([each.fixed for each in parts])
        self.region = _union([each.region for each in parts])

    def guess(self, noise: Tensor, encode: Encode = Tensor.detach) -> Tensor:
        return reduce(lambda result, each: each.guess(result, encode), self.parts, noise)

    def pull(self, fields: Tensor, stage: Stage) -> Tensor:
        return reduce(lambda result, each: each.pull(result, stage), self.parts, fields)

    def explaining(self, images: Tensor) -> Tensor:
        return reduce(lambda result, each: each.explaining(result), self.parts, images)

    def energies(self) -> Tensor | float:
        return sum(each.energies() for each in self.parts)

    def impose(self, images: Tensor) -> Tensor:
        return reduce(lambda result, each: each.impose(result), self.parts, images)

    def misfit(self, images: Tensor) -> Tensor:
        return sum(
            (each.misfit(images) for each in self.parts),
            torch.zeros(len(images), device=images.device),
        )

    def misfits(self, images: Tensor) -> list[Misfit]:
        return [misfit for each in self.parts for misfit in each.misfits(images)]


def _union(masks: list[Tensor | None]) -> Tensor | None:
    given = [each for each in masks if each is not None]
    return reduce(torch.logical_or, given) if given else None
