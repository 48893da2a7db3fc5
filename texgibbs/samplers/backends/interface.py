"""What a backend provides."""

from abc import ABC, abstractmethod

from torch import Tensor

from texgibbs.samplers.footprints import Footprint


class Chains(ABC):
    """The state of a batch of chains, in a backend's own layout.

    `free` is `(chains, H, W)` and false at fixed pixels; it also gives the shape and the device.
    The sampler fills `images` and `responses` in place, and sweeps keep them in step.
    """

    images: Tensor  # (chains, H, W) uint8
    responses: Tensor  # (chains, parts of all filters, H, W) int32

    @abstractmethod
    def __init__(
        self, footprints: list[Footprint], levels: int, free: Tensor, threads: int
    ) -> None: ...

    @abstractmethod
    def sweep(self, potentials: Tensor, uniforms: Tensor) -> None:
        """Redraw each free pixel once, by inverting its conditional at its own uniform number."""

    @abstractmethod
    def conditional_energies(self, potentials: Tensor) -> Tensor:
        """`(chains, H, W, levels)` energies, each pixel's up to a constant."""
