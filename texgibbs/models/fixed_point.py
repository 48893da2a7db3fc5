"""Filters and bins in integer arithmetic.

A sampler updates cached responses millions of times. In integers the cache stays exact, and the
model and every backend put each response in the same bin.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from texgibbs import moved
from texgibbs.devices import exact_side
from texgibbs.errors import InputError
from texgibbs.filters.bank import FilterBank, transfer_function
from texgibbs.histograms.binning import Histogram, clamped

# These four are mirrored in the C kernel's field.h.
LINEAR_BITS = 16  # a bin of a linear filter is 2**16 wide
SHORT_BITS = 7  # small filters whose taps are multiples of 2**-7 bins are evaluated in 16 bits
ANALYSER_BITS = 22  # a bin of amplitude is 2**22 wide; each part keeps 6 bits of that when squared
HALF_WORD = 16
KEPT_PIXELS = 2**14


@dataclass(frozen=True, eq=False)
class FixedFilter:
    """Integer taps, `(parts, h, w)` on the CPU, scaled so that a shift of a response is its bin."""

    taps: Tensor
    offset: int
    bins: int
    _copies: dict[torch.device, Tensor] = field(default_factory=dict, init=False, repr=False)
    _transfers: dict[object, Tensor] = field(default_factory=dict, init=False, repr=False)

    def bin(self, response: Tensor) -> Tensor:
        """`(batch, parts, ...)` integer responses → `(batch, ...)` bins."""
        return fixed_bins(response.unbind(1), self.bins - 1)

    def same(self, other: "FixedFilter") -> bool:
        """Whether the two put every picture's responses into the same bins."""
        alike = (self.offset, self.bins) == (other.offset, other.bins)
        return self is other or (alike and torch.equal(self.taps, other.taps))

    def taps_on(self, device: torch.device) -> Tensor:
        """`taps`, copied to each device once."""
        if device not in self._copies:
            self._copies[device] = self.taps.to(device)
        return self._copies[device]

    def transfer(self, size: tuple[int, int], device: torch.device) -> Tensor:
        """The taps' `transfer_function`. Pursuit asks again and again, so a small one is kept."""
        if (size, device) in self._transfers:
            return self._transfers[size, device]
        transfer = transfer_function(self.taps_on(device).double(), size)
        self._transfers.clear()
        if size[0] * size[1] <= KEPT_PIXELS:
            self._transfers[size, device] = transfer
        return transfer


def fixed_bins(parts: Sequence[Tensor], last: Tensor | int) -> Tensor:
    """The bins of integer responses: one part for a linear filter, and two for an analyser."""
    return clamped(linear_bin(*parts) if len(parts) == 1 else analyser_bin(*parts), last)


def linear_bin(response: Tensor) -> Tensor:
    """The bin of a linear response, before clamping."""
    return response >> LINEAR_BITS


def analyser_bin(even: Tensor, odd: Tensor) -> Tensor:
    """The bin of a spectrum analyser's amplitude, before clamping."""
    power = (even >> HALF_WORD).square() + (odd >> HALF_WORD).square()
    # The half keeps perfect squares clear of rounding in the root.
    return ((power >> 2 * (ANALYSER_BITS - HALF_WORD)) + 0.5).sqrt().int()


def to_fixed_point(bank: FilterBank, histogram: Histogram, levels: int) -> list[FixedFilter]:
    """Round a bank and its bins. Taps under half a unit become zero, for every user alike."""
    fixed = []
    columns = histogram.low.tolist(), histogram.high.tolist(), histogram.bins.tolist()
    for name, kernel, low, high, bins in zip(
        bank.names, bank.plain_kernels(), *columns, strict=True
    ):
        linear = len(kernel) == 1
        if not linear and low != 0:
            raise InputError(f"The bins of {name} hold amplitudes; start them at 0.")
        scale = 2 ** (LINEAR_BITS if linear else ANALYSER_BITS) * bins / (high - low)
        taps, offset = (kernel.detach().cpu().double() * scale).round(), round(-low * scale)
        if largest_response(taps, levels) + abs(offset) >= 2**31 - 2**17:
            raise InputError(f"The bins of {name} are too narrow for 32-bit sums; widen them.")
        if not taps.any():
            raise InputError(f"The bins of {name} are too wide for its taps; narrow them.")
        fixed.append(FixedFilter(taps.int(), offset, bins))
    return fixed


def largest_response(kernel: Tensor, levels: int) -> float:
    """The greatest magnitude of a linear response to any image."""
    sums = torch.stack([kernel.clamp(min=0).sum((1, 2)), -kernel.clamp(max=0).sum((1, 2))])
    return float(sums.max()) * (levels - 1)


def narrowest_bin(kernel: Tensor, levels: int) -> float:
    """A bin width that `to_fixed_point` can always represent."""
    return largest_response(kernel, levels) / 2 ** (
        29 - LINEAR_BITS if len(kernel) == 1 else 30 - ANALYSER_BITS
    )


def respond(filters: list[FixedFilter], quantised: Tensor) -> Iterator[Tensor]:
    """Yield the exact `(batch, parts, H, W)` int32 responses of `(batch, 1, H, W)` levels."""
    # FFTs in doubles err by far less than a half on 31-bit sums.
    images = quantised.to(exact_side(quantised.device)).double()
    spectrum, size = None, (images.shape[2], images.shape[3])
    for each in filters:
        at = each.taps.nonzero()
        if len(each.taps) == 1 and len(at) <= 2:  # a pair needs no transform
            shifts = (torch.tensor(each.taps.shape) // 2 - at)[:, 1:].tolist()
            terms = zip(shifts, each.taps[each.taps != 0].tolist(), strict=True)
            first, *others = (quantised.roll(by, (2, 3)).int() * tap for by, tap in terms)
            yield sum(others, first + each.offset)
            continue
        spectrum = torch.fft.rfft2(images) if spectrum is None else spectrum
        response = torch.fft.irfft2(spectrum * each.transfer(size, images.device), size)
        yield response.round_().int().add_(each.offset).to(quantised.device)


__getattr__ = moved.forwarder(__name__)
