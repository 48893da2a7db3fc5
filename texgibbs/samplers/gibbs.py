"""The Gibbs sampler (Zhu, Wu and Mumford 1998, Algorithm 2)."""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from functools import cached_property
from typing import Any, TypedDict

import torch
from torch import Tensor

from texgibbs.errors import (
    InputError,
    require_choice,
    require_count,
    require_positive,
    require_size,
)
from texgibbs.histograms.binning import tally
from texgibbs.loops import Stateful, one_thread
from texgibbs.memory import require_memory
from texgibbs.models.fixed_point import respond
from texgibbs.models.gibbs import GibbsModel
from texgibbs.randomness import or_fresh, uniform
from texgibbs.samplers.backends import choose_backend, make_chains
from texgibbs.samplers.footprints import Footprint
from texgibbs.samplers.shards import Shard


class Engine(TypedDict, total=False):
    """The arguments of `GibbsSampler` that every function with Gibbs sweeps passes on."""

    backend: str
    threads: int | None
    move: str
    group: Any


class GibbsSampler(Stateful):
    """Markov chains whose stationary distribution is the model's, on the model's device.

    `images` holds one `(1, H, W)` start for each chain, and is not changed. Pixels where `fixed`
    is true keep their level. Each sweep reads the model's potentials anew, so they may be learned
    meanwhile; its filters and bins must stay. `threads` defaults to torch's own count, and never
    changes the result.

    `move="gibbs"` draws each pixel from all its levels. `move="metropolis"` proposes one other
    level, near or far. It has the same distribution and a cost that does not grow with the number
    of levels, but needs more sweeps.

    With a `torch.distributed` `group`, each rank sweeps its share of the chains. All ranks must
    make the same calls, with generators of one seed.
    """

    needs_cache = False

    def __init__(
        self,
        model: GibbsModel,
        images: Tensor,
        *,
        fixed: Tensor | None = None,
        backend: str = "auto",
        threads: int | None = None,
        move: str = "gibbs",
        group: Any = None,
        generator: torch.Generator | None = None,
    ) -> None:
        self.model, self.generator, self.fixed = model, or_fresh(generator), fixed
        device = model.potentials.device
        levels = model.greys.quantise(images.to(device))
        self.shape, self.backend = levels.shape, choose_backend(backend, device)
        self.move = require_choice("move", move, ("gibbs", "metropolis"))
        self.threads = require_count(
            "threads", torch.get_num_threads() if threads is None else threads
        )
        self._filters = model.fixed_filters()
        require_room(model, len(levels), self.shape[2:])
        footprints = [Footprint.of(each, (self.shape[2], self.shape[3])) for each in self._filters]
        self.shard = Shard(len(levels), group)
        free = self.shard.take(free_pixels(fixed, levels))
        self._chains = make_chains(
            self.backend, footprints, model.levels, free, self.threads, self.needs_cache
        )
        self._load(levels)

    def with_model(self, model: GibbsModel, chains: int | None = None) -> "GibbsSampler":
        """These chains, or the first few of them, going on under another model."""
        engine = Engine(
            backend=self.backend, threads=self.threads, move=self.move, group=self.shard.group
        )
        return type(self)(
            model, self.images[:chains], fixed=self.fixed, generator=self.generator, **engine
        )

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
        return self._images[:, None].clone()

    @cached_property
    def free_share(self) -> float:
        """The share of the pixels that are not fixed."""
        return float(self._chains.free.float().mean())

    def reset(self, images: Tensor) -> None:
        """Put the chains at `images`, of the same shape as before."""
        levels = self.model.greys.quantise(images.to(self._chains.images.device))
        if levels.shape != self.shape:
            raise InputError("The images differ in shape from the chains; make a new sampler.")
        self._load(levels)

    def _load(self, levels: Tensor) -> None:
        levels = self.shard.take(levels)
        self._chains.load(levels[:, 0], self._respond(levels))
        self._exchange()

    def responses(self) -> Iterable[Tensor]:
        """The `(chains, parts, H, W)` fixed-point responses of each filter. Do not change them."""
        return self._chains.responses()

    def bin_maps(self) -> Iterator[Tensor]:
        """Yield, filter by filter, the `(chains, H, W)` bin of each response, on this rank."""
        return (each.bin(r) for each, r in zip(self._filters, self.responses(), strict=True))

    def counts(self) -> Tensor:
        """The `(chains, filters, bins)` numbers of responses."""
        return self._count() if self._counts is None else self._counts

    def histograms(self) -> Tensor:
        """The `(chains, filters, bins)` frequencies."""
        return self.counts().to(self.model.target.dtype) / self.shape[2:].numel()

    def conditional_energies(self) -> Tensor:
        """`(chains, levels, H, W)`: the energy with one pixel set to each level, less its least."""
        energies = self._chains.conditional_energies(self.model.potentials.detach())
        return (energies - energies.amin(-1, keepdim=True)).permute(0, 3, 1, 2)

    def sweep(self, sweeps: int = 1, temperature: float = 1.0) -> Tensor:
        """Redraw each free pixel `sweeps` times from exp(−U / temperature).

        Returns the share of pixels that the last sweep changed, as a tensor on the device.
        """
        require_positive("temperature", temperature)
        images = before = self._chains.images
        with one_thread() if self.backend == "native" else nullcontext():
            for _ in range(require_count("sweeps", sweeps, 0)):
                before = images.clone()
                self._sweep(temperature, self._uniforms())
            self._exchange()
            return (images != before).float().mean()

    def _uniforms(self) -> Tensor:
        return self.shard.take(
            uniform(self.shape, self.generator, self._chains.images.device)[:, 0]
        )

    def _count(self) -> Tensor:
        bins = self.model.histogram.most_bins
        return torch.stack([tally(m.flatten(1).long(), bins) for m in self.bin_maps()], 1)

    def _exchange(self) -> None:
        """Ranks swap their results at once, so that reading them later needs no other rank."""
        self._images = self.shard.gather(self._chains.images)
        self._counts = None if self.shard.group is None else self.shard.gather(self._count())

    def _respond(self, levels: Tensor) -> Iterator[Tensor]:
        return respond(self._filters, levels)

    def _sweep(self, temperature: float, uniforms: Tensor) -> None:
        jumps = None
        if self.move == "metropolis":
            # Lengths are log-uniform, so no step size needs tuning; both signs are equally likely.
            signed = 2 * self._uniforms() - 1
            jumps = (self.model.levels ** signed.abs()).floor().copysign(signed).short()
        self._chains.sweep(self.model.potentials.detach() / temperature, uniforms, jumps)


def white_noise(
    model: GibbsModel, size: int | tuple[int, int], chains: int, generator: torch.Generator
) -> Tensor:
    """`(chains, 1, H, W)` levels, uniform and independent."""
    shape = require_count("samples", chains), 1, *require_size(size)
    require_room(model, chains, shape[2:])
    return (uniform(shape, generator, model.potentials.device) * model.levels).to(torch.uint8)


def require_room(model: GibbsModel, chains: int, size: Iterable[int]) -> None:
    """Refuse chains that cannot fit: their responses, and one filter's FFTs in doubles."""
    planes = sum(len(kernel) for kernel in model.bank.kernels)
    require_memory(chains, size, 5 * planes + 100, model.potentials.device)


def free_pixels(fixed: Tensor | None, images: Tensor) -> Tensor:
    """`(batch, H, W)`: true where the mask `fixed` leaves `(batch, C, H, W)` images free."""
    if fixed is None:
        return torch.ones_like(images[:, 0], dtype=torch.bool)
    try:
        if fixed.shape[-2:] == images.shape[-2:]:
            return (fixed.to(images.device) == 0).expand_as(images)[:, 0].contiguous()
    except RuntimeError:
        pass
    raise InputError(
        f"The mask has shape {tuple(fixed.shape)} and the images {tuple(images.shape)}; "
        "give a mask of the images' height and width."
    )
