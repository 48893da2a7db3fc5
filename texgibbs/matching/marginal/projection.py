"""Matching histograms by projection with multipliers (ADMM), in torch ops on any device."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import torch
from torch import Tensor

from texgibbs.devices import exact_side
from texgibbs.evidence.sites import feathered
from texgibbs.histograms.quantiles import match_quantiles
from texgibbs.loops import Loop, one_thread
from texgibbs.matching.marginal.bands import Bands
from texgibbs.matching.marginal.native_projection import NativeBands
from texgibbs.matching.marginal.palette import Palettes
from texgibbs.memory import require_memory, return_freed_memory
from texgibbs.pictures.resampling import Octave
from texgibbs.workers import Map, workers

CHUNK = 2**18  # responses handled at once; they stay in the processor's cache
GPU_CHUNK = 2**24
LARGE_VALUES, LARGE_THREADS = 2**21, 4  # values in an image; each thread holds a dozen copies of it
MAX_CACHED_BYTES = 2**28  # transfer functions that take more are recomputed each step


@dataclass(frozen=True)
class Tuning:
    """The constants of a projection."""

    memory: float = 0.97  # the share of each multiplier that a step keeps
    cooling: float = 0.3  # the last share of the steps, over which `memory` falls to zero
    pixels: float = 0.3  # the weight of the pixels' histogram, over the filters' mean gain
    breadth: float = 0.0  # a filter's weight is its number of taps to this power
    seamless: bool = False  # blend free pixels into fixed ones, and match their histogram together
    precision: torch.dtype = torch.float32  # of the multipliers, which are most of the memory


class _Chunk:
    """As many bands as fit the processor's cache together."""

    def __init__(
        self,
        kernels: Tensor,
        quantiles: Tensor,
        octave: Octave,
        weight: float,
        keep: bool,
        channels_at_once: int,
    ) -> None:
        self.kernels, self.quantiles = kernels * weight**0.5, quantiles * weight**0.5
        self.octave, self.keep, self.channels_at_once = octave, keep, channels_at_once
        self.kept: list[Tensor] | None = None

    def transfers(self) -> list[Tensor]:
        groups = self.kernels.split(self.channels_at_once, 2)
        transfers = self.kept or [self.octave.transfer(each) for each in groups]
        self.kept = transfers if self.keep else None
        return transfers

    def pull(self, spectrum: Tensor, multiplier: Tensor, memory: float) -> list[Tensor]:
        """Update `multiplier`, and return the conjugate of these bands' least-squares term."""
        transfers = self.transfers()
        pairs = zip(
            transfers,
            spectrum[..., None, None, :, :, :].split(self.channels_at_once, -3),
            strict=True,
        )
        product = reduce(Tensor.add_, (_summed(each * part, -3) for each, part in pairs))
        shifted = torch.fft.irfft2(product, self.octave.size, norm="forward").add_(multiplier)
        matched = self.match(shifted)
        multiplier.copy_(shifted.sub_(matched).mul_(memory))
        back = torch.fft.rfft2(matched.sub_(shifted), norm="forward").conj_physical_().unsqueeze(-3)
        pulls = (
            each * back if self.keep or back.ndim > each.ndim else each.mul_(back)
            for each in transfers
        )
        return [
            channel for each in pulls for channel in _summed(each.flatten(-5, -4), -4).unbind(-3)
        ]

    def match(self, responses: Tensor) -> Tensor:
        if responses.shape[-3] == 1:
            return match_quantiles(responses.flatten(-3), self.quantiles).view_as(responses)
        amplitudes = responses.square().sum(-3, keepdim=True).sqrt() + 1e-12
        matched = match_quantiles(amplitudes.flatten(-3), self.quantiles).view_as(amplitudes)
        return responses * (matched / amplitudes)


def _gains(kernels: Sequence[Tensor], octave: Octave) -> Tensor:
    """What bands add to each frequency's `(C, C)` matrix: the transform of their correlations."""
    size = [2 * max(each.shape[dim] for each in kernels) - 1 for dim in (3, 4)]
    side = exact_side(kernels[0].device)
    spectra = torch.cat([torch.fft.rfft2(e.flatten(0, 1).to(side).double(), size) for e in kernels])
    correlations = torch.fft.irfft2(torch.einsum("fayx,fbyx->abyx", spectra.conj(), spectra), size)
    return (
        octave.transfer(torch.fft.fftshift(correlations, (2, 3)).float().to(kernels[0].device))
        * octave.window
    )


def _summed(values: Tensor, dim: int) -> Tensor:
    return values.squeeze(dim) if values.shape[dim] == 1 else values.sum(dim)  # a sum would copy


class Projection(Loop):
    """ADMM that moves the `(C, H, W)` image `start` until its responses have the bands' quantiles.

    Each step matches every band's histogram by rank, and then solves for the least-squares image,
    frequency by frequency. The scaled Lagrange multipliers carry each band's residual into the
    next step; without them binary patterns stall. Pixels where `fixed` is true keep the start's
    values. `start` may also be a batch of such images. `explaining` then moves each step's result
    toward an observation. If `compiled`, small filters with 16-bit multipliers take the C kernel.
    """

    remembered = ("image", "multipliers")

    def __init__(
        self,
        bands: Iterable[Bands],
        palette: Palettes,
        start: Tensor,
        steps: int,
        tuning: Tuning,
        fixed: Tensor | None = None,
        threads: int = 1,
        explaining: Callable[[Tensor], Tensor] = Tensor.detach,
        compiled: bool = False,
    ) -> None:
        super().__init__("projection", steps)
        bands, device = list(bands), start.device
        self.palette, self.tuning, self.start, self.image = palette, tuning, start, start
        self.free = None if fixed is None or tuning.seamless else (~fixed).flatten().nonzero()[:, 0]
        batch, (channels, *size) = start.shape[:-3], start.shape[-3:]
        self.large = start.shape[-3:].numel() > LARGE_VALUES
        threads = min(threads, LARGE_THREADS) if self.large else threads
        self.fixed, self.threads, self.explaining = fixed, threads, explaining
        self._release_memory()
        keep = 4 * _planes(bands) * start.shape[-3:].numel() <= MAX_CACHED_BYTES
        # All of a large image's channels at once would be mapped anew from the system each time,
        # which takes as long as the arithmetic.
        channels_at_once = 1 if self.large else channels
        self.octaves = {each.depth: Octave(size, each.depth, device) for each in bands}
        self.chunks, self.native = [], []
        compiled &= tuning.precision.itemsize == 2 and not tuning.breadth
        weights = [each.kernels.shape[3:].numel() ** tuning.breadth for each in bands]
        for each, weight in zip(bands, weights, strict=True):
            octave, room = self.octaves[each.depth], CHUNK if start.is_cpu else GPU_CHUNK
            if compiled and (direct := NativeBands.of(each, octave)):
                self.native.append(direct)
                continue
            count = max(1, room // (batch.numel() * octave.size[0] * octave.size[1]))
            for kernels, quantiles in zip(
                each.kernels.split(count), each.quantiles.split(count), strict=True
            ):
                self.chunks.append(
                    _Chunk(kernels, quantiles, octave, weight, keep, channels_at_once)
                )

        gains = start.new_zeros(
            channels, channels, size[0], size[1] // 2 + 1, dtype=start.dtype.to_complex()
        )
        for depth, octave in self.octaves.items():
            pairs = zip(bands, weights, strict=True)
            octave.add(
                gains, _gains([b.kernels * w**0.5 for b, w in pairs if b.depth == depth], octave)
            )
        gains = gains.permute(2, 3, 0, 1).to(exact_side(device))
        identity = torch.eye(channels, device=gains.device)
        # The weight of the pixels is a matrix, so that faint chroma is held as firmly as luminance.
        pixel_weight = tuning.pixels * gains.real.double().mean(0).mean(0).float()
        pixel_weight += 1e-4 * pixel_weight.trace() * identity
        inverse = torch.linalg.inv_ex(gains + pixel_weight).inverse.permute(2, 3, 0, 1)
        self.pixel_weight, self.inverse = pixel_weight.to(device), inverse.contiguous().to(device)
        del gains, inverse  # before the multipliers take their room
        self.multipliers = [
            start.new_zeros(*batch, *c.kernels.shape[:2], *c.octave.size, dtype=tuning.precision)
            for c in self.chunks
        ]
        self.multipliers += [
            start.new_zeros(batch.numel(), each.count, *each.octave.size, dtype=torch.int16)
            for each in self.native
        ]
        self.multipliers.append(torch.zeros_like(start))

    def load_state_dict(self, state: dict[str, Any]) -> None:
        fresh = self.multipliers
        super().load_state_dict(state)
        # Another device cuts the bands into other chunks, and may have learned a filter fewer.
        kinds = [[(m.shape, m.dtype) for m in each] for each in (self.multipliers, fresh)]
        if self.multipliers and kinds[0] != kinds[1]:
            self.multipliers = fresh

    @one_thread()
    def advance(self) -> None:
        self._release_memory()
        fading = (self.steps - self.step) / (self.steps * self.tuning.cooling)
        memory, size = self.tuning.memory * min(1.0, fading), self.image.shape[-2:]
        shifted = self.image + self.multipliers[-1]
        matched = self._map_free_pixels(shifted, self.palette.project)
        self.multipliers[-1] = memory * (shifted - matched)
        wanted = (
            self.pixel_weight[..., None, None] * (matched - self.multipliers[-1]).unsqueeze(-4)
        ).sum(-3)
        total = torch.fft.rfft2(wanted, norm="forward")

        spectrum = torch.fft.rfft2(self.image, norm="forward")
        cut = {depth: octave.cut(spectrum) for depth, octave in self.octaves.items()}
        sums = {depth: torch.zeros_like(part) for depth, part in cut.items()}
        with workers(self.threads, self.image.device) as apply:
            pulls = apply(
                lambda c, m: c.pull(cut[c.octave.depth], m, memory), self.chunks, self.multipliers
            )
            for chunk, pull in zip(self.chunks, pulls, strict=True):
                for channel, part in zip(sums[chunk.octave.depth].unbind(-3), pull, strict=True):
                    channel += part
            for depth, octave in self.octaves.items():
                octave.add(total, sums[depth].conj())
                if any(each.octave is octave for each in self.native):
                    octave.add(total, self._native_pull(octave, cut[depth], memory, apply))

        solved = torch.stack([(row * total).sum(-3) for row in self.inverse], -3)
        image = torch.fft.irfft2(solved, size, norm="forward")
        if self.fixed is not None and self.tuning.seamless:
            image = feathered(image, self.start, self.fixed)
        image = self._with_fixed(self.explaining(_as_batch(image)).view_as(image))
        self.scalars = {"change": (image - self.image).abs().mean()}
        self.image = image
        if self.step + 1 == self.steps:
            self.multipliers = []  # they are most of a checkpoint

    def _native_pull(self, octave: Octave, spectrum: Tensor, memory: float, apply: Map) -> Tensor:
        images = _as_batch(torch.fft.irfft2(spectrum, octave.size, norm="forward"))
        sums = torch.zeros_like(images)
        for bands, own in zip(self.native, self.multipliers[len(self.chunks) :], strict=False):
            for image, multipliers, total in (
                zip(images, own, sums, strict=True) if bands.octave is octave else ()
            ):
                bands.pull(image, total, multipliers, memory, self.threads, apply)
        return torch.fft.rfft2(sums, norm="forward").view_as(spectrum)

    def _release_memory(self) -> None:
        if self.large:
            return_freed_memory()

    def pictures(self) -> Tensor:
        return _as_batch(self.image)[:, : self.palette.shown]

    def result(self) -> Tensor:
        """The `(batch, C, H, W)` images, in the exemplar's own values."""
        return _as_batch(self._map_free_pixels(self.image, self.palette.snap))

    def _map_free_pixels(self, image: Tensor, change: Callable[[Tensor], Tensor]) -> Tensor:
        if self.free is None:
            return self._with_fixed(change(image.flatten(-2)).reshape(image.shape))
        changed = change(image.flatten(-2)[..., self.free])
        return self._with_fixed(image.flatten(-2).index_copy(-1, self.free, changed).view_as(image))

    def _with_fixed(self, image: Tensor) -> Tensor:
        return image if self.fixed is None else torch.where(self.fixed, self.start, image)


def _as_batch(image: Tensor) -> Tensor:
    return image if image.ndim == 4 else image[None]


def require_projection_memory(
    bands: Iterable[Bands],
    channels: int,
    size: Sequence[int],
    tuning: Tuning,
    device: torch.device,
    batch: int = 1,
) -> None:
    """Refuse a projection whose multipliers and working copies cannot fit."""
    require_memory(batch, size, tuning.precision.itemsize * _planes(bands) + 150 * channels, device)


def _planes(bands: Iterable[Bands]) -> float:
    return sum(each.kernels.shape[:2].numel() / 4**each.depth for each in bands)
