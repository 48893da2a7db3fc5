"""Filters and bins in integer arithmetic.

A sampler updates cached responses millions of times. In integers the cache stays exact, and the
model and every backend put each response in the same bin.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

import torch
from torch import Tensor

from texgibbs import moved
from texgibbs.devices import exact_side, fetch, upload
from texgibbs.errors import InputError
from texgibbs.filters.bank import FilterBank, transfer_function
from texgibbs.histograms.binning import Histogram, clamped

# These four are mirrored in the C kernel's field.h.
LINEAR_BITS = 16  # a bin of a linear filter is 2**16 wide
SHORT_BITS = 7  # small filters whose taps are multiples of 2**-7 bins are evaluated in 16 bits
ANALYSER_BITS = 22  # a bin of amplitude is 2**22 wide; each part keeps 6 bits of that when squared
HALF_WORD = 16
KEPT_PIXELS, BATCHED_PIXELS = 2**14, 2**23


@dataclass(frozen=True, eq=False)
class FixedFilter:
    """Integer taps, `(parts, h, w)` on the CPU, scaled so that a shift of a response is its bin.

    `kernel` holds the taps before rounding, on the CPU too.
    """

    taps: Tensor
    offset: int
    bins: int
    kernel: Tensor = field(default_factory=Tensor, repr=False)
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
            self._copies[device] = upload(self.taps, device)
        return self._copies[device]

    def transfer(self, size: tuple[int, int], device: torch.device) -> Tensor:
        """The taps' `transfer_function`. Pursuit asks again and again, so a small one is kept."""
        if (kept := self._transfers.get((size, device))) is not None:
            return kept
        transfer = transfer_function(self.taps_on(device).double(), size)
        self._transfers.clear()
        if size[0] * size[1] <= KEPT_PIXELS:
            self._transfers[size, device] = transfer
        return transfer


# Each round of pursuit builds a new model, which then shares the transforms of the last one.
_IN_USE: WeakValueDictionary[tuple, FixedFilter] = WeakValueDictionary()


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
    ranges = map(Tensor.tolist, fetch([histogram.low, histogram.high, histogram.bins.float()]))
    fixed, kernels = [], fetch(bank.plain_kernels())
    for name, kernel, low, high, bins in zip(bank.names, kernels, *ranges, strict=True):
        key = kernel.double().numpy().tobytes(), kernel.shape, low, high, bins, levels
        fixed.append(_IN_USE.get(key) or _rounded(name, kernel, low, high, int(bins), levels))
        _IN_USE[key] = fixed[-1]
    return fixed


def _rounded(
    name: str, kernel: Tensor, low: float, high: float, bins: int, levels: int
) -> FixedFilter:
    linear = len(kernel) == 1
    if not linear and low != 0:
        raise InputError(f"The bins of {name} hold amplitudes; start them at 0.")
    scale = 2 ** (LINEAR_BITS if linear else ANALYSER_BITS) * bins / (high - low)
    taps, offset = (kernel.double() * scale).round(), round(-low * scale)
    if largest_response(taps, levels) + abs(offset) >= 2**31 - 2**17:
        raise InputError(f"The bins of {name} are too narrow for 32-bit sums; widen them.")
    if not taps.any():
        raise InputError(f"The bins of {name} are too wide for its taps; narrow them.")
    return FixedFilter(taps.int(), offset, bins, kernel.float().clone())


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
    if images.is_cuda and images.numel() * len(filters) <= BATCHED_PIXELS:  # a few launches for all
        transfers = torch.cat([each.transfer(size, images.device) for each in filters])
        offsets = torch.tensor([each.offset for each in filters for _ in each.taps]).int()
        responses = torch.fft.irfft2(torch.fft.rfft2(images) * transfers, size).round_().int()
        responses += upload(offsets, images.device)[:, None, None]
        yield from responses.split([len(each.taps) for each in filters], 1)
        return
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
