"""The Gibbs sampler (Zhu, Wu and Mumford 1998, Algorithm 2)."""

import math
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from texgibbs import moved
from texgibbs.devices import CPU
from texgibbs.errors import (
    InputError,
    require_choice,
    require_count,
    require_positive,
    require_size,
)
from texgibbs.histograms.blocks import Blocks
from texgibbs.loops import Stateful, one_thread
from texgibbs.memory import require_memory
from texgibbs.models.fixed_point import respond
from texgibbs.models.gibbs import GibbsModel
from texgibbs.pictures.convert import as_tensor, check_finite
from texgibbs.randomness import or_fresh, restore, uniform
from texgibbs.samplers.backends import choose_backend, make_chains
from texgibbs.samplers.constraints import Constraints
from texgibbs.samplers.engine import MOVES
from texgibbs.samplers.footprints import Footprint
from texgibbs.samplers.shards import Shard


class GibbsSampler(Stateful):
    """Markov chains whose stationary distribution is the model's, on the model's device.

    A sampler can be copied and pickled; the copy goes on with its own chains.

    Args:
        model: Each sweep reads its potentials anew, so they may be learned meanwhile. Its filters
            and bins must stay. A potential that is infinite, or 10,000 above its filter's least, is
            a hard constraint. `(chains, filters, bins)` potentials give each chain its own.
        images: A `(chains, 1, H, W)` start, as floats in [0, 1] or integer levels. It is not
            changed.
        fixed: A mask, non-zero on the pixels that keep their level.
        backend: `native`, `torch` or `triton`. `auto` is the fastest that can run. `native`
            sweeps on the CPU, wherever the model is.
        threads: By default torch's own count. It never changes the result.
        move: `gibbs` draws each pixel from all its levels. `metropolis` proposes one other level,
            near or far. It has the same distribution and a cost that does not grow with the levels,
            but needs more sweeps.
        group: A `torch.distributed` group, whose ranks each sweep a share of the chains. All must
            make the same calls, with generators of one seed.
        generator: The source of randomness; by default a freshly seeded one.

    Raises:
        InputError: The start or the mask has the wrong shape or values, the backend cannot run, or
            memory is too small.

    Examples:
        >>> from texgibbs.models import ising
        >>> chains = GibbsSampler(ising(0.2, field=50), torch.zeros(2, 1, 8, 8))
        >>> chains.sweep(1), chains.images.unique()
        (tensor(1.), tensor([1], dtype=torch.uint8))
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
        self.model, self.generator, self.group = model, or_fresh(generator), group
        self.fixed = None if fixed is None else as_tensor(fixed, "mask")
        self.backend = choose_backend(backend, model.potentials.device)
        self.move = require_choice("move", move, MOVES)
        self.threads = require_count(
            "threads", torch.get_num_threads() if threads is None else threads
        )
        self._start(images)

    def _start(self, images: Tensor) -> None:
        """Lay out new chains for the model, in the backend's own buffers."""
        model, quantised = self.model, self._quantised(images)
        self.shape: torch.Size = quantised.shape
        chains, _, height, width = self.shape
        self._filters, self._constraints = model.fixed_filters(), Constraints(model, self._place)
        require_chain_memory(model, chains, (height, width))
        footprints = [Footprint.of(each, (height, width)) for each in self._filters]
        self.shard = Shard(chains, self.group)
        free = self.shard.take(free_pixels(self.fixed, quantised)).to(self._place)
        self._chains = make_chains(
            self.backend,
            footprints,
            model.levels,
            free,
            self.threads,
            self.needs_cache,
            not model.compact_filters,
        )
        self._load(quantised)

    @property
    def device(self) -> torch.device:
        """The model's device, on which all results are returned."""
        return self.model.potentials.device

    @property
    def _place(self) -> torch.device:
        """Where the backend keeps the chains."""
        return CPU if self.backend == "native" else self.device

    def _quantised(self, images: Tensor) -> Tensor:
        images = as_tensor(images, "start")
        check_finite(images)
        return self.model.greys.quantise(images.to(self.device))

    def __getstate__(self) -> dict[str, Any]:
        # A backend's buffers are views of one another, which a copy would pull apart.
        return {key: value for key, value in vars(self).items() if key != "_chains"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start(self.images)

    def with_model(self, model: GibbsModel, chains: int | None = None) -> Self:
        """Go on under another model, with all other settings as they are.

        Args:
            model: It must have as many levels.
            chains: How many of the chains to keep; by default all.

        Returns:
            A new sampler, which shares this one's generator.
        """
        other = object.__new__(type(self))
        vars(other).update(self.__getstate__(), model=model)
        vars(other).pop("free_share", None)
        if self.fixed is not None and self.fixed.ndim == 4:
            other.fixed = self.fixed[:chains]
        other._start(self.images[:chains])
        return other

    def state_dict(self) -> dict[str, Any]:
        return {
            "images": self.images.cpu(),
            "potentials": self.model.potentials.detach().to("cpu", copy=True),
            "generator": self.generator.get_state(),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.reset(state["images"])
        self.model.potentials.data.copy_(state["potentials"])
        restore(self.generator, state["generator"])

    @property
    def images(self) -> Tensor:
        """A copy of the chains' `(chains, 1, H, W)` uint8 levels."""
        return self._images[:, None].clone()

    @cached_property
    def free_share(self) -> float:
        """The share of the pixels that are not fixed."""
        return float(self._chains.free.float().mean())

    def reset(self, images: Tensor) -> None:
        """Put the chains at other images.

        Args:
            images: Of the same shape as before.

        Raises:
            InputError: The shape differs.
        """
        quantised = self._quantised(images)
        if quantised.shape != self.shape:
            raise InputError("The images differ in shape from the chains; make a new sampler.")
        self._load(quantised)

    def _load(self, quantised: Tensor) -> None:
        quantised = self.shard.take(quantised).to(self._place)
        self._chains.load(quantised[:, 0], self._respond(quantised))
        self._exchange()

    def responses(self) -> Iterable[Tensor]:
        """The `(chains, parts, H, W)` fixed-point responses of each filter. Do not change them."""
        return (each.to(self.device) for each in self._chains.responses())

    def bin_maps(self) -> Iterator[Tensor]:
        """Yield, filter by filter, the `(chains, H, W)` bin of each response, on this rank."""
        return (each.bin(r) for each, r in zip(self._filters, self.responses(), strict=True))

    def block_counts(self, blocks: Blocks) -> Tensor:
        """Count the responses block by block.

        Args:
            blocks: A division of the images.

        Returns:
            `(chains, rows, columns, filters, bins)` numbers.
        """
        counts = self._chains.counts(blocks.numbers.to(self._place), math.prod(blocks.shape[:2]))
        return self.shard.gather(counts.to(self.device)).unflatten(1, blocks.shape[:2])

    def counts(self) -> Tensor:
        """The `(chains, filters, bins)` numbers of responses."""
        return self._count() if self._counts is None else self._counts

    def histograms(self) -> Tensor:
        """The `(chains, filters, bins)` frequencies."""
        return self.counts().to(self.model.target.dtype) / self.shape[2:].numel()

    def conditional_energies(self) -> Tensor:
        """`(chains, levels, H, W)`: the energy with one pixel set to each level, less its least.

        It is infinite where a level breaks more hard constraints than another.
        """
        potentials = self._potentials()
        capped = self._constraints.capped(potentials, 1.0)
        energies = self._chains.conditional_energies(capped)
        if (forbidden := potentials > capped).any():
            broken = self._chains.conditional_energies(forbidden.to(capped.dtype))
            energies = energies.masked_fill(broken > broken.amin(-1, keepdim=True) + 0.5, torch.inf)
        return (energies - energies.amin(-1, keepdim=True)).permute(0, 3, 1, 2).to(self.device)

    def sweep(self, sweeps: int = 1, temperature: float = 1.0) -> Tensor:
        """Redraw each free pixel from exp(−U / temperature).

        Args:
            sweeps: How many times.
            temperature: It divides the energy.

        Returns:
            The share of pixels that the last sweep changed, as a tensor on the device.

        Raises:
            InputError: An argument is out of range, or on the CPU a potential is NaN or −inf.
        """
        require_positive("temperature", temperature)
        images = before = self._chains.images
        with one_thread() if self.backend == "native" else nullcontext():
            for _ in range(require_count("sweeps", sweeps, 0)):
                before = images.clone()
                self._sweep(temperature, self._uniforms())
            self._exchange()
            return (images != before).float().mean().to(self.device)

    def _uniforms(self) -> Tensor:
        return self.shard.take(
            uniform(self.shape, self.generator, self._chains.images.device)[:, 0]
        )

    def _count(self) -> Tensor:
        whole = torch.zeros((), dtype=torch.int32, device=self._place).expand(self.shape[2:])
        return self._chains.counts(whole, 1)[:, 0].to(self.device)

    def _potentials(self) -> Tensor:
        potentials = self.model.potentials.detach().to(self._place)
        if potentials.ndim == 2:
            return potentials
        if len(potentials) != self.shape[0]:
            raise InputError(
                f"There are {len(potentials)} sets of potentials for {self.shape[0]} chains; "
                "give one set, or one for each."
            )
        return self.shard.take(potentials)

    def _exchange(self) -> None:
        """Ranks swap their results at once, so that reading them later needs no other rank."""
        self._images = self.shard.gather(self._chains.images.to(self.device))
        self._counts = None if self.shard.group is None else self.shard.gather(self._count())

    def _respond(self, quantised: Tensor) -> Iterator[Tensor]:
        return respond(self._filters, quantised)

    def _sweep(self, temperature: float, uniforms: Tensor) -> None:
        jumps = None
        if self.move == "metropolis":
            # Lengths are log-uniform, so no step size needs tuning; both signs are equally likely.
            signed = 2 * self._uniforms() - 1
            jumps = (self.model.levels ** signed.abs()).floor().copysign(signed).short()
        potentials = self._constraints.capped(self._potentials(), temperature)
        self._chains.sweep(potentials / temperature, uniforms, jumps)


def white_noise(
    model: GibbsModel, size: int | tuple[int, int], chains: int, generator: torch.Generator
) -> Tensor:
    """`(chains, 1, H, W)` levels, uniform and independent."""
    shape = require_count("samples", chains), 1, *require_size(size)
    require_chain_memory(model, chains, shape[2:])
    return (uniform(shape, generator, model.potentials.device) * model.levels).to(torch.uint8)


def require_chain_memory(model: GibbsModel, chains: int, size: Iterable[int]) -> None:
    """Refuse chains that cannot fit: their responses, and one filter's FFTs in doubles."""
    planes = sum(len(kernel) for kernel in model.bank.kernels)
    require_memory(chains, size, 5 * planes + 100, model.potentials.device)


def free_pixels(fixed: Tensor | None, images: Tensor) -> Tensor:
    """`(batch, H, W)`: true where the mask `fixed` leaves `(batch, C, H, W)` images free."""
    if fixed is None:
        return images.new_ones(images[:, 0].shape, dtype=torch.bool)
    try:
        if fixed.shape[-2:] == images.shape[-2:]:
            return (fixed.to(images.device) == 0).expand_as(images)[:, 0].contiguous()
    except RuntimeError:
        pass
    raise InputError(
        f"The mask has shape {tuple(fixed.shape)} and the images {tuple(images.shape)}; "
        "give a mask of the images' height and width."
    )


__getattr__ = moved.forwarder(__name__)
