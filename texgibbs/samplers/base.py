"""What all Gibbs samplers share: their chains' state, fixed sites, hard constraints and ranks."""

import math
from abc import ABC, abstractmethod
from contextlib import nullcontext
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from texgibbs.devices import CPU, upload
from texgibbs.errors import InputError, require_count, require_positive
from texgibbs.evidence.observation import Observation
from texgibbs.loops import Stateful, one_thread
from texgibbs.modes import entry_point
from texgibbs.pictures.convert import as_tensor
from texgibbs.randomness import or_fresh, restore, uniform
from texgibbs.samplers.backends.observed import ObservedEnergy
from texgibbs.samplers.constraints import Constraints
from texgibbs.samplers.shards import Shard


class Sampler(Stateful, ABC):
    """A batch of Markov chains under a model's potentials. `GibbsSampler` describes the arguments.

    A subclass lays out the chains for its kind of model, and passes sweeps on to a backend.
    """

    field: Tensor | None = None
    observed: Observation | None = None
    _chains: Any
    _constraints: Constraints

    def __init__(
        self,
        model: Any,
        images: Tensor,
        fixed: Tensor | None,
        backend: str,
        threads: int | None,
        group: Any,
        generator: torch.Generator | None,
    ) -> None:
        self.model, self.generator, self.group = model, or_fresh(generator), group
        self.fixed = None if fixed is None else as_tensor(fixed, "mask")
        self.backend = backend
        self.threads = require_count(
            "threads", torch.get_num_threads() if threads is None else threads
        )
        self._start(images)

    @abstractmethod
    def _quantised(self, images: Tensor) -> Tensor:
        """Checked `(chains, 1, ...)` uint8 levels, on the model's device."""

    @abstractmethod
    def _lay_out(self, free: Tensor) -> None:
        """Set `_chains` and `_constraints`. `free` is true on this rank's sites that may change."""

    @abstractmethod
    def _load(self, levels: Tensor) -> None:
        """Put this rank's chains at those levels."""

    @abstractmethod
    def _sweep(self, temperature: float, uniforms: Tensor) -> None:
        """Redraw each free site once."""

    @abstractmethod
    def _count(self) -> Tensor:
        """This rank's `(chains, filters, bins)` counts."""

    def _energies(self, potentials: Tensor, with_field: bool = True) -> Tensor:
        """`(chains, ..., levels)` conditional energies, with or without any external field."""
        return self._chains.conditional_energies(potentials)

    def _external(self, free: Tensor, greys: Tensor) -> tuple[Tensor | None, ObservedEnergy | None]:
        """This rank's `(chains, ..., levels)` field and observation; they set `_constraints`."""
        field, observed, span = None, None, torch.zeros((), device=self._place)
        if self.field is not None:
            wanted, given = (
                (self.shape[0], len(greys), *free.shape[1:]),
                self.field[: self.shape[0]],
            )
            if (
                given.shape[1:] != wanted[1:]
                or len(given) not in (1, wanted[0])
                or not given.sum().isfinite()
            ):
                raise InputError(f"The field must hold finite energies, in the shape {wanted}.")
            field = self.shard.take(given.expand(wanted)).to(self._place, torch.float32)
            field, span = field.movedim(1, -1).contiguous(), field.max() - field.min()
        if self.observed is not None:
            observed = ObservedEnergy(self.observed, greys, free.shape[1:], self._place)
            span = span + observed.span
        self._constrain(span)
        return field, observed

    def _constrain(self, field_span: Tensor) -> None:
        self._constraints = Constraints(self.model, self._place, field_span)

    def _refresh(self) -> None:
        """Lay the chains out again if what they have cached of the model has changed."""

    def _observe(self, temperature: float) -> None:
        if self._chains.observed:
            self._chains.observed.load(self._chains.images, temperature)

    def _start(self, images: Tensor) -> None:
        quantised = self._quantised(images)
        self.shape: torch.Size = quantised.shape
        self.shard = Shard(len(quantised), self.group)
        self._lay_out(self.shard.take(free_pixels(self.fixed, quantised)).to(self._place))
        self._restart(quantised)

    def _restart(self, quantised: Tensor) -> None:
        self._load(self.shard.take(quantised).to(self._place))
        self._exchange()

    @property
    def device(self) -> torch.device:
        """The model's device, on which all results are returned."""
        return self.model.potentials.device

    @property
    def _place(self) -> torch.device:
        """Where the backend keeps the chains."""
        return CPU if self.backend == "native" else self.device

    def __getstate__(self) -> dict[str, Any]:
        # A backend's buffers are views of one another, which a copy would pull apart.
        return {key: value for key, value in vars(self).items() if key != "_chains"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start(self.images)

    def with_model(
        self, model: Any, chains: int | None = None, *, images: Tensor | None = None
    ) -> Self:
        """Go on under another model, with all other settings as they are.

        Args:
            model: It must have as many levels.
            chains: How many of the chains to keep; by default all.
            images: The levels to go on from, in place of the chains' own.

        Returns:
            A new sampler, which shares this one's generator.
        """
        other = object.__new__(type(self))
        vars(other).update(self.__getstate__(), model=model)
        vars(other).pop("free_share", None)
        if self.fixed is not None and self.fixed.ndim == 4:
            other.fixed = self.fixed[:chains]
        other._start((self.images if images is None else images)[:chains])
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
        """A copy of the chains' `(chains, 1, [D,] H, W)` uint8 levels."""
        return self._images[:, None].clone()

    @cached_property
    def free_share(self) -> float:
        """The share of the pixels that are not fixed."""
        return float(self._chains.free.float().mean())

    def reset(self, images: Tensor) -> None:
        """Put the chains at other images of the same shape."""
        quantised = self._quantised(images)
        if quantised.shape != self.shape:
            raise InputError("The images differ in shape from the chains; make a new sampler.")
        self._restart(quantised)

    def counts(self) -> Tensor:
        """The `(chains, filters, bins)` numbers of responses."""
        return self._count() if self._counts is None else self._counts

    def histograms(self) -> Tensor:
        """The `(chains, filters, bins)` frequencies."""
        return self.counts().to(self.model.target.dtype) / self.shape[2:].numel()

    @property
    def separate(self) -> bool:
        """Whether each chain has potentials of its own."""
        return self.model.potentials.ndim == 3

    def pictures(self) -> Tensor:
        """The chains' greys."""
        return self.model.greys(self.images)

    def energy_per_pixel(self) -> Tensor:
        """`(chains,)`: the model's U over the number of pixels."""
        return self.model.energy_per_pixel(self.histograms())

    def conditional_energies(self) -> Tensor:
        """`(chains, levels, [D,] H, W)`: each site's energy at each level, less its least.

        It is infinite where a level breaks more hard constraints than another.
        """
        potentials = self._potentials()
        capped = self._constraints.capped(potentials, 1.0)
        energies = self._energies(capped)
        if (forbidden := potentials > capped).any():
            broken = self._energies(forbidden.to(capped.dtype), with_field=False)
            energies = energies.masked_fill(broken > broken.amin(-1, keepdim=True) + 0.5, torch.inf)
        return (energies - energies.amin(-1, keepdim=True)).movedim(-1, 1).to(self.device)

    @entry_point
    def sweep(self, sweeps: int = 1, temperature: float = 1.0) -> Tensor:
        """Redraw each free pixel from exp(−U / temperature).

        Args:
            sweeps: How many times.
            temperature: It divides the energy.

        Returns:
            The share of pixels that the last sweep changed, as a tensor on the device.
            `flip_rates` then holds it for each chain.

        Raises:
            InputError: An argument is out of range, or on the CPU a potential is NaN or −inf.
        """
        require_positive("temperature", temperature)
        self._refresh()
        images = before = self._chains.images
        with one_thread() if self.backend == "native" else nullcontext():
            if sweeps := require_count("sweeps", sweeps, 0):
                self._sweeps(sweeps - 1, temperature)
                before = images.clone()
                self._sweeps(1, temperature)
            self._exchange()
            flips = _changed_shares(images.flatten(1), before.flatten(1))
            self.flip_rates = self.shard.gather(upload(flips, self.device))
            return self.flip_rates.mean()

    def _sweeps(self, count: int, temperature: float) -> None:
        for _ in range(count):
            self._sweep(temperature, self._uniforms())

    @property
    def cost(self) -> float:
        """About the work of a sweep, in pixels times taps times levels; infinite if unknown."""
        return math.inf

    def _uniforms(self) -> Tensor:
        return self.shard.take(
            uniform(self.shape, self.generator, self._chains.images.device)[:, 0]
        )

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
        self._images = self.shard.gather(upload(self._chains.images, self.device))
        self._counts = None if self.shard.group is None else self.shard.gather(self._count())


def _changed_shares(images: Tensor, before: Tensor) -> Tensor:
    if not images.is_cpu or len(images) > 1:
        return (images != before).float().mean(1)
    return torch.full((1,), np.count_nonzero(images.numpy() != before.numpy()) / images.numel())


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
