"""The Gibbs sampler for patterns of phases, in pictures and volumes."""

from typing import Any, Unpack

import torch
from torch import Tensor

from texgibbs.errors import InputError
from texgibbs.histograms.binning import count_maps
from texgibbs.models.patterns import PatternModel
from texgibbs.pictures.convert import as_tensor
from texgibbs.samplers.backends import choose_backend, native
from texgibbs.samplers.backends.patterns import NativePatternChains, PatternChains
from texgibbs.samplers.engine import Engine
from texgibbs.samplers.gibbs import GibbsSampler, free_pixels
from texgibbs.samplers.shards import Shard

STEEPEST = 1000.0  # potentials are capped this far above their least, which keeps sums precise


class PatternSampler(GibbsSampler):
    """A `GibbsSampler` for a `PatternModel`. It has a `native` and a `torch` sweep.

    Args:
        model: Each sweep reads its potentials anew. An infinite one forbids its pattern.
        labels: A `(chains, 1, [D,] H, W)` start, of phases numbered from 0.
        field: `(chains, phases, [D,] H, W)`: an energy for each phase at each site.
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

    model: Any

    def __init__(
        self,
        model: PatternModel,
        labels: Tensor,
        *,
        field: Tensor | None = None,
        fixed: Tensor | None = None,
        generator: torch.Generator | None = None,
        **engine: Unpack[Engine],
    ) -> None:
        if engine.get("move", "gibbs") != "gibbs" or engine.get("group") is not None:
            raise InputError("Phases take Gibbs moves in one process; leave out move and group.")
        self.field = field
        engine["backend"] = pattern_backend(engine.get("backend", "auto"), model.potentials.device)
        super().__init__(model, labels, fixed=fixed, generator=generator, **engine)  # type: ignore[arg-type]

    def _start(self, images: Tensor) -> None:
        labels = self._quantised(images)
        self.shape, self.shard = labels.shape, Shard(len(labels), None)
        wanted = len(labels), self.model.levels, *labels.shape[2:]
        field = labels.new_zeros(wanted) if self.field is None else self.field[: len(labels)]
        if field.shape != wanted or not field.sum().isfinite():
            raise InputError(f"The field must hold finite energies, in the shape {wanted}.")
        field = field.to(self._place, torch.float32).movedim(1, -1).contiguous()
        self.field = field.movedim(-1, 1)  # so that only one copy is kept
        kind = NativePatternChains if self.backend == "native" else PatternChains
        self._chains = kind(
            self.model.levels, free_pixels(self.fixed, labels).to(self._place), field, self.threads
        )
        self._load(labels)

    def conditional_energies(self) -> Tensor:
        energies = self._chains.conditional_energies(self._capped())
        return energies.sub_(energies.amin(-1, keepdim=True)).movedim(-1, 1).to(self.device)

    def _quantised(self, images: Tensor) -> Tensor:
        return self.model.checked(as_tensor(images, "start").to(self.device))

    def _load(self, quantised: Tensor) -> None:
        self._chains.images.copy_(quantised[:, 0])
        self._exchange()

    def bin_maps(self) -> Any:
        return iter(self.responses())

    def _count(self) -> Tensor:
        return count_maps(self._chains.responses(), self.model.levels**4).to(self.device)

    def _capped(self) -> Tensor:
        potentials = self.model.potentials.detach().to(self._place, torch.float32)
        raised = potentials - potentials.amin(1, keepdim=True)
        if raised.is_cpu and raised.isnan().any():
            raise InputError("The potentials hold NaNs or −inf; give numbers, or +inf to forbid.")
        return raised.clamp(max=STEEPEST)

    def _sweep(self, temperature: float, uniforms: Tensor) -> None:
        chains: Any = self._chains
        field = chains.field
        chains.field = field if temperature == 1 else field / temperature
        chains.sweep(self._capped() / temperature, uniforms, None)
        chains.field = field


def pattern_backend(name: str, device: torch.device) -> str:
    """The backend that `name` means for patterns. They have no Triton kernel, and torch ops take
    thousands of launches a sweep, so a GPU too uses the C kernel unless `torch` is named."""
    if name != "auto" and choose_backend(name, device) == "torch":
        return "torch"
    return "torch" if native.missing() else "native"
