"""The Gibbs sampler (Zhu, Wu and Mumford 1998, Algorithm 2)."""

from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_count, require_positive, require_size
from texgibbs.histograms.binning import tally
from texgibbs.loops import Stateful, one_thread
from texgibbs.models.fixed_point import respond
from texgibbs.models.gibbs import GibbsModel
from texgibbs.randomness import or_fresh, uniform
from texgibbs.samplers.backends import BACKENDS, choose_backend
from texgibbs.samplers.footprints import Footprint


class GibbsSampler(Stateful):
    """Markov chains whose stationary distribution is the model's, on the model's device.

    `images` holds one `(1, H, W)` start for each chain, and is not changed. Pixels where `fixed`
    is true keep their level. Each sweep reads the model's potentials anew, so they may be learned
    meanwhile; its filters and bins must stay. `threads` defaults to torch's own count, and never
    changes the result.
    """

    def __init__(
        self,
        model: GibbsModel,
        images: Tensor,
        *,
        fixed: Tensor | None = None,
        backend: str = "auto",
        threads: int | None = None,
        generator: torch.Generator | None = None,
    ) -> None:
        self.model, self.generator = model, or_fresh(generator)
        device = model.potentials.device
        levels = model.greys.quantise(images.to(device))
        self._filters = model.fixed_filters()
        size = levels.shape[2], levels.shape[3]
        self.backend, self.shape, self.fixed = choose_backend(backend, device), levels.shape, fixed
        self.threads = (
            torch.get_num_threads() if threads is None else require_count("threads", threads)
        )
        self._chains = BACKENDS[self.backend](
            [Footprint.of(each, size) for each in self._filters],
            model.levels,
            _free_pixels(fixed, levels),
            self.threads,
        )
        self.reset(levels)

    def with_model(self, model: GibbsModel) -> "GibbsSampler":
        """Chains that go on from these ones' images, under another model."""
        return type(self)(
            model,
            self.images,
            fixed=self.fixed,
            backend=self.backend,
            threads=self.threads,
            generator=self.generator,
        )

    def pool(self, statistic: Tensor) -> Tensor:
        """The mean of a statistic over the processes that share the chains; here there is one."""
        return statistic

    def state_dict(self) -> dict[str, Any]:
        return {
            "images": self.images.cpu(),
            "potentials": self.model.potentials.detach().to("cpu", copy=True),
            "generator": self.generator.get_state(),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.reset(state["images"])
        self.model.potentials.data.copy_(state["potentials"])
        self.generator.set_state(state["generator"])

    @property
    def images(self) -> Tensor:
        """A copy of the chains' `(chains, 1, H, W)` uint8 levels."""
        return self._chains.images[:, None].clone()

    def reset(self, images: Tensor) -> None:
        """Put the chains at `images`, of the same shape as before."""
        levels = self.model.greys.quantise(images.to(self._chains.images.device))
        if levels[:, 0].shape != self._chains.images.shape:
            raise InputError("The images differ in shape from the chains; make a new sampler.")
        self._chains.images.copy_(levels[:, 0])
        for cached, response in zip(self.responses(), respond(self._filters, levels), strict=True):
            cached.copy_(response)

    def responses(self) -> tuple[Tensor, ...]:
        """The cached `(chains, parts, H, W)` fixed-point responses of each filter, as views."""
        return self._chains.responses.split([len(each.taps) for each in self._filters], 1)

    def bin_maps(self) -> Iterator[Tensor]:
        """Yield, filter by filter, the `(chains, H, W)` bin of each response."""
        return (each.bin(r) for each, r in zip(self._filters, self.responses(), strict=True))

    def histograms(self) -> Tensor:
        """The `(chains, filters, bins)` frequencies, from the cache."""
        bins = self.model.histogram.most_bins
        counts = torch.stack([tally(m.flatten(1).long(), bins) for m in self.bin_maps()], 1)
        return counts.to(self.model.target.dtype) / self._chains.images[0].numel()

    def conditional_energies(self) -> Tensor:
        """`(chains, levels, H, W)`: the energy with one pixel set to each level, less its least."""
        energies = self._chains.conditional_energies(self.model.potentials.detach())
        return (energies - energies.amin(-1, keepdim=True)).permute(0, 3, 1, 2)

    def sweep(self, sweeps: int = 1, temperature: float = 1.0) -> Tensor:
        """Redraw each free pixel `sweeps` times from exp(−U / temperature).

        Returns the share of pixels that the last sweep changed, as a tensor on the device.
        """
        potentials = self.model.potentials.detach() / require_positive("temperature", temperature)
        images = before = self._chains.images
        with one_thread() if self.backend == "native" else nullcontext():
            for _ in range(require_count("sweeps", sweeps, 0)):
                before = images.clone()
                self._chains.sweep(potentials, uniform(images.shape, self.generator, images.device))
            return (images != before).float().mean()


def white_noise(
    model: GibbsModel, size: int | tuple[int, int], chains: int, generator: torch.Generator
) -> Tensor:
    """`(chains, 1, H, W)` levels, uniform and independent."""
    shape = require_count("samples", chains), 1, *require_size(size)
    return (uniform(shape, generator, model.potentials.device) * model.levels).to(torch.uint8)


def _free_pixels(fixed: Tensor | None, levels: Tensor) -> Tensor:
    if fixed is None:
        return torch.ones_like(levels[:, 0], dtype=torch.bool)
    try:
        if fixed.shape[-2:] == levels.shape[-2:]:
            return (fixed.to(levels.device) == 0).expand_as(levels)[:, 0].contiguous()
    except RuntimeError:
        pass
    raise InputError(
        f"The mask has shape {tuple(fixed.shape)} and the images {tuple(levels.shape)}; "
        "give a mask of the images' height and width."
    )
