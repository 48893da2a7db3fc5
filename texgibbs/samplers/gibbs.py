"""The Gibbs sampler (Zhu, Wu and Mumford 1998, Algorithm 2)."""

from collections.abc import Iterable, Iterator
from functools import update_wrapper
from typing import Any

import torch
from torch import Tensor

from texgibbs import moved
from texgibbs.errors import (
    InputError,
    require_choice,
    require_count,
    require_size,
)
from texgibbs.evidence.observation import Observation
from texgibbs.filters.overrides import USE_LOCAL_ENERGY
from texgibbs.histograms.blocks import Blocks
from texgibbs.memory import require_memory
from texgibbs.models.fixed_point import FixedFilter, respond
from texgibbs.models.gibbs import GibbsField
from texgibbs.models.local import FORBIDDEN, LocalEnergy
from texgibbs.modes import entry_point
from texgibbs.pictures.convert import Picture, as_images, as_tensor, check_finite
from texgibbs.randomness import restore, uniform
from texgibbs.samplers.backends import choose_backend, give_up_triton, make_chains, without_triton
from texgibbs.samplers.backends.local import LocalChains
from texgibbs.samplers.backends.native import KernelChains
from texgibbs.samplers.backends.pairs import PairChains
from texgibbs.samplers.backends.self_check import GIBBS, METROPOLIS
from texgibbs.samplers.backends.triton_chains import KernelFault, TritonChains
from texgibbs.samplers.base import Sampler
from texgibbs.samplers.engine import MOVES
from texgibbs.samplers.footprints import Footprint

CALL_COST = 2**19  # Python's work for a sweep, in the kernel's look-ups
ROW_COST = 32  # starting a row takes as long as this many pixels
# The share of over-relaxed moves. They speed up large shapes, but only the Gibbs draws among them
# change the energy much. A field holds the large shapes, and leaves the energy as the slowest.
OVERRELAXED, OVERRELAXED_IN_A_FIELD = 0.9375, 0.5


class GibbsSampler(Sampler):
    """Markov chains whose stationary distribution is the model's, on the model's device.

    A sampler can be copied and pickled; the copy goes on with its own chains.

    Args:
        model: A Gibbs model or a `LocalEnergy`. Each sweep reads it anew, so it may be learned
            meanwhile. A potential that is infinite, or 10,000 above its filter's least, is a hard
            constraint. `(chains, filters, bins)` potentials give each chain its own.
        images: A `(chains, 1, H, W)` start, as floats in [0, 1] or integer levels. It is not
            changed.
        fixed: A mask, non-zero on the pixels that keep their level.
        field: `(1 or chains, levels, H, W)`: an energy of its own for each pixel and level.
        observed: A grey `Observation`, given which the chains sample the posterior.
        backend: `native`, `torch` or `triton`. `auto` is the fastest that can run. `native`
            sweeps on the CPU, wherever the model is.
        threads: By default torch's own count. It never changes the result.
        move: `gibbs` draws each pixel from all its levels. `overrelaxed` costs the same, but often
            moves to the opposite quantile of that distribution, so large shapes change sooner.
            `metropolis` proposes one other level. Its cost does not grow with the levels, but it
            needs more sweeps. All three have the same stationary distribution.
        group: A `torch.distributed` group, whose ranks each sweep a share of the chains. All must
            make the same calls, with generators of one seed.
        generator: The source of randomness; by default a freshly seeded one.

    Raises:
        InputError: The start or the mask has the wrong shape or values, the backend cannot run, or
            memory is too small.

    Examples:
        >>> from texgibbs.methods import ising
        >>> chains = GibbsSampler(ising(0.2, field=50), torch.zeros(2, 1, 8, 8))
        >>> chains.sweep(1), chains.images.unique()
        (tensor(1.), tensor([1], dtype=torch.uint8))
    """

    needs_cache = False
    _block_counts: Tensor | None

    @entry_point
    def __init__(
        self,
        model: GibbsField | LocalEnergy,
        images: Tensor,
        *,
        fixed: Tensor | None = None,
        field: Tensor | None = None,
        observed: Observation | None = None,
        backend: str = "auto",
        threads: int | None = None,
        move: str = "gibbs",
        group: Any = None,
        generator: torch.Generator | None = None,
    ) -> None:
        self.move = require_choice("move", move, MOVES)
        self.field, self.observed = field, observed
        if observed is not None and len(observed.values) != 1:
            raise InputError("A Gibbs model is grey; give an observation with one channel.")
        if isinstance(model, LocalEnergy):
            if backend not in ("auto", "torch") or model.channels != 1:
                raise InputError(
                    "Gibbs sweeps of a LocalEnergy need backend=torch and one channel; a "
                    "LangevinSampler takes several."
                )
            backend = "torch"
        elif not isinstance(model, GibbsField):
            raise InputError(f"A {type(model).__name__} is no Gibbs model. {USE_LOCAL_ENERGY}")
        chosen = choose_backend(backend, model.device)
        try:
            super().__init__(model, images, fixed, chosen, threads, group, generator)
        except KernelFault as fault:
            if backend != "auto":
                raise
            give_up_triton(model.device, fault.reason)
            super().__init__(model, images, fixed, without_triton(), threads, group, generator)

    def __new__(cls, model: Any = None, *_: Any, **__: Any) -> "GibbsSampler":
        local = cls is GibbsSampler and isinstance(model, LocalEnergy)
        return super().__new__(LocalSampler if local else cls)

    update_wrapper(__new__, __init__, (), ())  # so that help() shows those arguments

    def _lay_out(self, free: Tensor) -> None:
        model, (chains, _, height, width) = self.model, self.shape
        model.require_plain()
        self._filters, levels = (
            model.fixed_filters(),
            torch.arange(model.levels, device=self.device),
        )
        require_chain_memory(model, chains, (height, width))
        footprints = [Footprint.of(each, (height, width)) for each in self._filters]
        self._chains = make_chains(
            self.backend,
            footprints,
            model.levels,
            free,
            self.threads,
            self.needs_cache,
            not model.compact_filters,
        )
        self._field, self._chains.observed = self._external(free, model.greys(levels)[:, None])
        self._blocks: Blocks | None = None
        if isinstance(self._chains, TritonChains):  # now, while another backend can take over
            self._chains.field = self._field
            self._chains.check(METROPOLIS if self.move == "metropolis" else GIBBS)

    def _quantised(self, images: Tensor) -> Tensor:
        images = as_tensor(images, "start")
        check_finite(images)
        return self.model.greys.quantise(images.to(self.device))

    def _load(self, levels: Tensor) -> None:
        self._chains.load(levels[:, 0], self._respond(levels))

    def responses(self) -> Iterable[Tensor]:
        """The `(chains, parts, H, W)` fixed-point responses of each filter. Do not change them."""
        return (each.to(self.device) for each in self._chains.responses())

    def bin_maps(self) -> Iterator[Tensor]:
        """Yield, filter by filter, the `(chains, H, W)` bin of each response, on this rank."""
        return (each.bin(r) for each, r in zip(self._filters, self.responses(), strict=True))

    def block_counts(self, blocks: Blocks) -> Tensor:
        """The responses in each block, counted as `(chains, rows, columns, filters, bins)`."""
        if blocks is not self._blocks:
            self._blocks, self._block_counts = blocks, None
        return self.shard.gather(self._count_blocks()).unflatten(1, blocks.shape[:2])

    def _count(self) -> Tensor:
        return self._count_blocks().sum(1)

    def _count_blocks(self) -> Tensor:
        """Counts in the blocks last asked for. A learner then has both kinds from one pass."""
        if self._block_counts is None:
            if self._blocks is None:
                numbers, count = self._chains.free.new_zeros(self.shape[2:], dtype=torch.int32), 1
            else:
                numbers, count = self._blocks.numbers.to(self._place), self._blocks.total
            self._block_counts = self._chains.counts(numbers, count).to(self.device)
        return self._block_counts

    def _exchange(self) -> None:
        self._block_counts = None
        super()._exchange()

    def _respond(self, quantised: Tensor) -> Iterator[Tensor]:
        return respond(self._filters, quantised)

    @property
    def _in_one_call(self) -> bool:
        return (
            self.move == "gibbs"
            and isinstance(self._chains, PairChains)
            and self._chains.takes_keys
        )

    @property
    def cost(self) -> float:
        if not isinstance(self._chains, KernelChains):
            return super().cost
        chains, _, height, width = self.shape
        calls = 0 if self._in_one_call else CALL_COST
        return calls + chains * height * (width + ROW_COST) * max(1, self._chains.work)

    def _sweeps(self, count: int, temperature: float) -> None:
        if not count or not self._in_one_call:
            super()._sweeps(count, temperature)
            return
        generator = self.generator
        keys = torch.randint(2**63 - 1, (count,), generator=generator, device=generator.device)
        self._chains.sweep_with_keys(self._tempered(temperature), keys.cpu(), self.shard.own)

    def _sweep(self, temperature: float, uniforms: Tensor) -> None:
        jumps = None
        if self.move == "overrelaxed":  # negative numbers ask for it; the others stay uniform
            share = OVERRELAXED if self.field is None else OVERRELAXED_IN_A_FIELD
            shifted = uniforms - share
            uniforms = shifted / torch.where(shifted < 0, share, 1 - share + 1e-7)
        if self.move == "metropolis":
            # Lengths are log-uniform, so no step size needs tuning; both signs are equally likely.
            signed = 2 * self._uniforms() - 1
            jumps = (self.model.levels ** signed.abs()).floor().copysign(signed).short()
        self._chains.sweep(self._tempered(temperature), uniforms, jumps)

    def _tempered(self, temperature: float) -> Tensor:
        """The potentials at that temperature. The field and the observation are set to it too."""
        field = self._field
        self._chains.field = field if field is None or temperature == 1 else field / temperature
        self._observe(temperature)
        return self._weights(temperature)

    def _weights(self, temperature: float) -> Tensor:
        return self._constraints.capped(self._potentials(), temperature) / temperature

    def _refresh(self) -> None:
        filters = self.model.fixed_filters()
        if len(filters) != len(self._filters) or not all(
            map(FixedFilter.same, filters, self._filters)
        ):
            self._start(self.images)

    def _energies(self, potentials: Tensor, with_field: bool = True) -> Tensor:
        energies, chains = super()._energies(potentials), self._chains
        if with_field and self._field is not None:
            energies += self._field
        if with_field and chains.observed:
            self._observe(1.0)
            energies += chains.observed.energies((slice(None),) * 2, chains.images)
        return energies


class LocalSampler(GibbsSampler):
    """What `GibbsSampler` makes for a `LocalEnergy`, which has neither filters nor potentials."""

    separate = False

    @property
    def device(self) -> torch.device:
        return self.model.device

    def _lay_out(self, free: Tensor) -> None:
        self.model.probe()  # it may have been put into training mode since
        require_chain_memory(self.model, self.shape[0], self.shape[2:])
        self._chains = LocalChains(self.model, free)
        greys = self.model.greys(torch.arange(self.model.levels, device=self.device))
        self._field, self._chains.observed = self._external(free, greys[:, None])

    def _constrain(self, field_span: Tensor) -> None:
        """The energy handles its own infinite terms."""

    def _refresh(self) -> None:
        """Nothing of the energy is cached."""

    def _respond(self, quantised: Tensor) -> Iterator[Tensor]:
        return iter(())

    def _weights(self, temperature: float) -> Tensor:
        return torch.full((), 1 / temperature, device=self.device)

    def _exchange(self) -> None:
        self._images = self.shard.gather(self._chains.images)

    def counts(self) -> Tensor:
        raise InputError("A LocalEnergy has no histograms; measure its images with a model's.")

    @torch.no_grad()
    def energy_per_pixel(self) -> Tensor:
        return self.model.terms_on_torus(self.pictures()).mean((1, 2))

    def conditional_energies(self) -> Tensor:
        energies = self._energies(self._weights(1.0))
        energies = (energies - energies.amin(-1, keepdim=True)).movedim(-1, 1)
        return energies.masked_fill(energies > FORBIDDEN / 2, torch.inf)

    def state_dict(self) -> dict[str, Any]:
        return {"images": self.images.cpu(), "generator": self.generator.get_state()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.reset(state["images"])
        restore(self.generator, state["generator"])


def white_noise(
    model: GibbsField | LocalEnergy,
    size: int | tuple[int, ...],
    chains: int,
    generator: torch.Generator,
) -> Tensor:
    """`(chains, 1, H, W)` levels, uniform and independent."""
    shape = require_count("samples", chains), 1, *require_size(size)
    require_chain_memory(model, chains, shape[2:])
    return (uniform(shape, generator, model.device) * model.levels).to(torch.uint8)


def first_pictures(
    model: GibbsField,
    size: tuple[int, ...],
    chains: int,
    generator: torch.Generator,
    start: str | Picture | None = None,
) -> Tensor:
    """`(chains, 1, H, W)` levels for chains to begin at. `GibbsModel.sample` describes `start`."""
    require_chain_memory(model, require_count("samples", chains), size)
    start = model.usual_start if start is None else start
    if not isinstance(start, str):
        given = model.greys.quantise(as_images(start, "start").to(model.target.device))
        if given.shape[2:] != size or len(given) not in (1, chains):
            raise InputError(
                f"start has the shape {tuple(given.shape)}; give one picture, or one for each "
                f"sample, of the output's size, {size[0]}×{size[1]}."
            )
        return given.expand(chains, -1, -1, -1).clone()
    if require_choice("start", start, ("gaussian", "noise")) == "noise":
        return white_noise(model, size, chains, generator)
    if model.gaussian is None:
        raise InputError(
            "This model stores no spectrum, so it has no Gaussian start. Give start=noise, or fit "
            "it again with filters=learned."
        )
    return model.gaussian(size, chains, generator)


def require_chain_memory(
    model: GibbsField | LocalEnergy,
    chains: int,
    size: Iterable[int],
    field: bool = False,
    more: int = 0,
) -> None:
    """Refuse chains that cannot fit: their responses, one filter's FFTs and any `field`.

    `more` is the number of planes of responses that pursuit will add.
    """
    planes = (
        6 * model.levels if isinstance(model, LocalEnergy) else sum(map(len, model.bank.kernels))
    )
    bytes_per_pixel = 5 * (planes + more) + 100 + 8 * model.levels * field
    require_memory(chains, size, bytes_per_pixel, model.device)


__getattr__ = moved.forwarder(__name__)
