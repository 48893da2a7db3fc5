"""What a matching model is asked to make."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from texgibbs import native
from texgibbs.devices import batch_for, in_batches
from texgibbs.errors import require_count
from texgibbs.evidence.base import Evidence
from texgibbs.loops import Observers
from texgibbs.samplers.engine import Engine


@dataclass(frozen=True, eq=False)
class Request:
    """Tori of `size` that agree with `evidence`. `batches` says how many are made at a time."""

    size: tuple[int, ...]
    batches: list[int]
    engine: Engine
    evidence: Evidence = field(default_factory=Evidence)
    generator: torch.Generator = field(default_factory=torch.Generator)
    observers: Observers = ()

    def __post_init__(self) -> None:
        # Matching keeps torch on one thread, after which its own count can no longer be read.
        object.__setattr__(self, "engine", self.engine | {"threads": self.threads})

    @property
    def threads(self) -> int:
        """How many CPU threads may work."""
        return self.engine.get("threads") or torch.get_num_threads()

    def compiled(self, images: Tensor) -> bool:
        """Whether the C kernel is to work on these."""
        return images.is_cpu and not native.missing() and self.engine.get("backend") != "torch"


def batches_of(
    samples: int, batch: int | None, size: Sequence[int], max_sites: int, device: torch.device
) -> list[int]:
    """The sizes of the batches that make up `samples`. Each holds one image, or `max_sites`."""
    most = batch_for(device, batch, require_count("samples", samples))
    return in_batches(samples, min(most, max_sites // math.prod(size)))
