"""The Gibbs sampler for patterns of phases, in pictures and volumes."""

import math
from typing import Unpack

import numpy as np
import torch
from torch import Tensor

from texgibbs.devices import CPU, upload
from texgibbs.errors import InputError
from texgibbs.evidence.observation import Observation
from texgibbs.models.patterns import PatternModel
from texgibbs.pictures.convert import as_tensor
from texgibbs.randomness import numpy_generator
from texgibbs.samplers.backends import choose_backend, without_triton
from texgibbs.samplers.backends.patterns import NativePatternChains, PatternChains
from texgibbs.samplers.base import Sampler
from texgibbs.samplers.engine import Engine
from texgibbs.workers import workers

PIECE = 2**20  # random numbers that one thread draws at once


class PatternSampler(Sampler):
    """Gibbs chains under a `PatternModel`. It has a `native` and a `torch` sweep.

    Args:
        model: Each sweep reads its potentials anew. Hard constraints are as for `GibbsSampler`.
        labels: A `(chains, 1, [D,] H, W)` start, of phases numbered from 0.
        field: `(chains, phases, [D,] H, W)`: the external field: each phase's energy at each site.
        observed: A scan, given which the chains sample the posterior. Its greys are by default
            the phases' numbers.
        fixed: A mask, non-zero on the sites that keep their phase.
        generator: The source of randomness; by default a freshly seeded one.
        **engine: `backend` and `threads`, as for `GibbsSampler`.

    Raises:
        InputError: Shapes disagree, the backend cannot run, or other moves than Gibbs's are asked.

    Examples:
        >>> from texgibbs.models.patterns import PatternModel
        >>> chains = PatternSampler(PatternModel(3, 3), torch.zeros(1, 1, 4, 4, 4, dtype=int))
        >>> chains.sweep(2).ndim, chains.images.shape
        (0, torch.Size([1, 1, 4, 4, 4]))
    """

    model: PatternModel

    def __init__(
        self,
        model: PatternModel,
        labels: Tensor,
        *,
        field: Tensor | None = None,
        observed: Observation | None = None,
        fixed: Tensor | None = None,
        generator: torch.Generator | None = None,
        **engine: Unpack[Engine],
    ) -> None:
        if engine.get("move", "gibbs") != "gibbs" or engine.get("group") is not None:
            raise InputError("Phases take Gibbs moves in one process; leave out move and group.")
        self.field, self.observed = field, observed
        backend = pattern_backend(engine.get("backend", "auto"), model.potentials.device)
        super().__init__(model, labels, fixed, backend, engine.get("threads"), None, generator)

    def energies_at(self, sites: tuple[slice, ...]) -> Tensor:
        """`(chains, ..., phases)`: the conditional energies of some sites, less each one's least.

        A hard constraint counts as a large, finite energy.
        """
        capped = self._constraints.capped(self._potentials(), 1.0)
        self._observe(1.0)
        energies = self._chains.conditional_energies(capped, self._field, sites)
        return (energies - energies.amin(-1, keepdim=True)).to(self.device)

    def _quantised(self, images: Tensor) -> Tensor:
        return self.model.checked(as_tensor(images, "start").to(self.device))

    def _lay_out(self, free: Tensor) -> None:
        field, observed = self._external(free, torch.arange(float(self.model.levels))[:, None])
        self._field = (
            torch.zeros(*free.shape, self.model.levels, device=free.device)
            if field is None
            else field
        )
        self.field = self._field.movedim(-1, 1)  # a view, so that only one copy is kept
        kind = NativePatternChains if self.backend == "native" else PatternChains
        self._chains = kind(self.model, free, self.threads, observed)

    def _load(self, levels: Tensor) -> None:
        self._chains.load(levels[:, 0])

    def _uniforms(self) -> Tensor:
        if self.backend != "native":
            return super()._uniforms()
        # torch's would take as long as the sweep.
        numbers = np.empty(self._chains.images.numel(), np.float32)
        pieces = np.array_split(numbers, -(-len(numbers) // PIECE))
        streams = numpy_generator(self.generator).spawn(len(pieces))
        with workers(self.threads, CPU) as apply:
            list(apply(lambda stream, out: stream.random(None, np.float32, out), streams, pieces))
        return torch.from_numpy(numbers).view(self._chains.images.shape)

    def _potentials(self) -> Tensor:
        potentials = super()._potentials().float()
        return potentials - potentials.amin(1, keepdim=True)  # which keeps float32 sums precise

    def _sweep(self, temperature: float, uniforms: Tensor) -> None:
        potentials = self._constraints.capped(self._potentials(), temperature)
        field = self._field if temperature == 1 else self._field / temperature
        self._observe(temperature)
        self._chains.sweep(potentials / temperature, field, uniforms)

    def _count(self) -> Tensor:
        return upload(self._chains.counts(), self.device)

    def _energies(self, potentials: Tensor, with_field: bool = True) -> Tensor:
        everywhere = (slice(None),) * self.model.axes
        self._observe(1.0 if with_field else math.inf)
        return self._chains.conditional_energies(potentials, self._field * with_field, everywhere)


def pattern_backend(name: str, device: torch.device) -> str:
    """The backend that `name` means for patterns, which have no Triton kernel."""
    named_torch = name != "auto" and choose_backend(name, device) == "torch"
    return "torch" if named_torch else without_triton()
