"""Filters whose taps are learned, as the candidates of a pursuit.

The minimax entropy principle asks for the filter whose histogram differs most between the exemplar
and the model's sample. A soft histogram is differentiable, so the search can run over the taps.
"""

import math
from collections.abc import Sequence
from copy import deepcopy
from functools import lru_cache, partial
from typing import ClassVar

import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.devices import exact_side, fetch, running_sums, upload, upload_module
from texgibbs.filters.bank import FilterBank
from texgibbs.filters.kernels import Filter
from texgibbs.histograms.binning import Histogram, tally
from texgibbs.learning.models import GibbsModel, join
from texgibbs.loops import Loop, Observers, one_thread
from texgibbs.models.exemplars import Exemplars
from texgibbs.models.fixed_point import SHORT_BITS
from texgibbs.workers import workers

Window = tuple[int, int]
Found = tuple[Tensor, Tensor]  # kernels and their gains

# Each round searches the windows of one row, side by side. Their taps nearly fill the C kernel's
# groups of 32.
WINDOWS = ((5, 6), (8, 8)), ((6, 5), (9, 10))
TAKEN = 2  # filters of each window in a round
AT_ONCE = TAKEN * len(WINDOWS[0])
STARTS, STEPS, RATE = 8, 32, 0.03  # of the ascent, by Adam
BATCH, MAX_WINDOWS = 2500, 2**14  # windows of each picture: in a step, and in all
# A start is the strongest of several windows, under a Gaussian whose deviation is this share of the
# side. From whole windows, the ascent mostly ends at noise that is peculiar to the two pictures.
POOL, START_WIDTH = 20, 0.2
RIDGE = 0.02  # of the windows' mean variance; whitening stops there
SPAN = 3.5  # the bins cover this many whitened deviations on either side
SEARCH_BINS = 10  # fewer than the model's, which leaves fewer false optima
FRACTION_BITS = 20  # of a response's place between two bins
FLOOR = 0.002  # bins that are rarer than this count for less


class LearnedCandidates:
    """The filters of `whole`, and then those that each `Search` finds, up to `most` in all."""

    def __init__(
        self,
        whole: GibbsModel,
        exemplar: Tensor,
        periodic: bool,
        bins: int,
        most: int,
        *,
        generator: torch.Generator,
        observers: Observers,
    ) -> None:
        self.whole, self.periodic, self.generator = whole, periodic, generator
        self.levels, self.observers = whole.greys.quantise(exemplar), observers
        self.bins, self.most = bins, most
        # Taps this coarse are evaluated in 16 bits. More levels need finer ones.
        self.unit = 2.0 ** -(SHORT_BITS + ((whole.levels - 1) // 16).bit_length())
        self.found: list[tuple[Filter, float]] = []  # with their gains
        with one_thread():
            self.spaces = [
                [WindowSpace(self.levels, each, periodic, generator) for each in row]
                for row in WINDOWS
            ]

    def model(self, indices: Sequence[int]) -> GibbsModel:
        return self.whole.subset(indices)

    def gains(self, images: Tensor) -> Tensor:
        known, search = self.whole, Search(self, images).run(self.observers)
        self.found = search.found
        bins = Histogram(search.lows, search.lows + self.bins, self.bins)
        bank = FilterBank(each for each, _ in self.found[-len(search.gains) :])
        new = upload_module(GibbsModel(bank, bins, deepcopy(known.greys)), images.device)
        new.target = new.histograms(self.levels, periodic=self.periodic)[0]
        self.whole = join(known, new, ("", ""))
        return functional.pad(search.gains, (len(known.bank), 0))


class WindowSpace:
    """The exemplar's windows of one shape, whitened, so that a filter is a unit vector."""

    def __init__(
        self, levels: Tensor, window: Window, periodic: bool, generator: torch.Generator
    ) -> None:
        self.window, self.mean = window, levels.float().mean()
        seen = windows_of(levels, window, periodic, generator) - self.mean
        covariance = (seen.T @ seen / len(seen)).to(exact_side(seen.device)).double()
        variances, axes = torch.linalg.eigh(covariance)
        whitening = axes * (variances + RIDGE * variances.mean()).rsqrt() @ axes.T
        self.basis = (whitening * SEARCH_BINS / 2 / SPAN).float().to(seen.device)
        ys, xs = (torch.linspace(-0.5, 0.5, n + 2, device=seen.device)[1:-1] for n in window)
        self.envelope = (-(ys[:, None] ** 2 + xs**2) / (2 * START_WIDTH**2)).exp().flatten()
        self.seen = seen @ self.basis
        spectrum = torch.fft.rfft2(seen.view(-1, *window)[:BATCH], [2 * side for side in window])
        self.power = spectrum.abs().square().mean(0)

    def start(self, made: Tensor, offset: int) -> tuple[Tensor, Tensor, Tensor]:
        """The vectors that an ascent begins at, and the whitened windows of both pictures.

        `offset` varies which of the exemplar's windows are used first.
        """
        sides = self.seen.roll(offset, 0), (made - self.mean) @ self.basis
        pools = torch.cat([each[: STARTS // 2 * POOL] for each in sides]) * self.envelope
        pools = pools[torch.arange(STARTS * POOL, device=made.device) % len(pools)]
        pools = pools.view(STARTS, POOL, -1)
        strongest = pools.norm(dim=2, keepdim=True).argmax(1, keepdim=True)
        return functional.normalize(pools.take_along_dim(strongest, 1)[:, 0]), *sides

    def best(self, vectors: Tensor, gains: Tensor) -> tuple[Tensor, Tensor]:
        """`TAKEN` kernels and their gains. A filter adds nothing to a shifted copy of itself."""
        kernels = (vectors[:, : len(self.basis)] @ self.basis.T).view(-1, *self.window)
        spectra = torch.fft.rfft2(kernels, [2 * side for side in self.window])
        overlaps = torch.fft.irfft2(spectra[:, None] * spectra.conj() * self.power)
        squares = overlaps.square().amax((2, 3))
        norms = squares.diagonal().sqrt()
        novel, chosen, kept = (1 - squares / norms / norms[:, None]).clamp(min=0), [], []
        for _ in range(TAKEN):
            chosen.append(best := gains.argmax(0, keepdim=True))
            kept.append(gains[best] + 1e-9)  # pursuit is to take them all
            gains = gains * novel[best][0]
        return kernels[torch.cat(chosen)], torch.cat(kept)


def search(spaces: Sequence[WindowSpace], made: Sequence[Tensor], offset: int) -> list[Found]:
    """For each space, the `(TAKEN, h, w)` kernels that best tell its `made` windows from the
    exemplar's, and their gains. The spaces ascend as one batch, by Adam on the unit sphere."""
    starts = (space.start(each, offset) for space, each in zip(spaces, made, strict=True))
    vectors, *sides = map(_batched, zip(*starts, strict=True))
    mean = square = torch.zeros_like(vectors)
    for step in range(1, STEPS + 1):
        firsts = (step * BATCH % max(1, each.shape[1] - BATCH) for each in sides)
        batches = [each[:, at : at + BATCH] for each, at in zip(sides, firsts, strict=True)]
        gains, slopes = separation(vectors, batches)
        slopes = slopes.addcmul(vectors, (slopes * vectors).sum(2, True), value=-1)
        slopes /= gains[..., None] + 1e-9
        mean, square = mean.lerp(slopes, 0.1), square.lerp(slopes.square(), 0.001)
        rate = RATE * math.sqrt(1 - 0.999**step) / (1 - 0.9**step)
        vectors = vectors.addcdiv(mean, square.sqrt() + 1e-9, value=rate)
        vectors /= vectors.norm(dim=2, keepdim=True).clamp(min=1e-12)
    return list(map(WindowSpace.best, spaces, vectors, separation(vectors, sides)[0]))


def _batched(matrices: Sequence[Tensor]) -> Tensor:
    """Cut to the fewest rows, and padded with zeros to the most columns."""
    if len(matrices) == 1:
        return matrices[0][None]
    rows, columns = min(map(len, matrices)), max(each.shape[1] for each in matrices)
    return torch.stack([functional.pad(e[:rows], (0, columns - e.shape[1])) for e in matrices])


class Search(Loop):
    """One round's new filters. As a loop, it hands a resumed run the very same on any machine."""

    remembered: ClassVar[tuple[str, ...]] = ("kernels", "lows", "gains", "generator")

    def __init__(self, candidates: LearnedCandidates, images: Tensor) -> None:
        super().__init__("pursuit", 1)
        self.candidates, self.images, self.generator = candidates, images, candidates.generator
        self.earlier = candidates.found
        self.lows = self.gains = torch.zeros(0)
        self.kernels = [self.lows]

    @property
    def found(self) -> list[tuple[Filter, float]]:
        """All learned filters with their gains, up to this round's, whose best comes first."""
        pairs = enumerate(zip(self.kernels, self.gains.tolist(), strict=True), len(self.earlier))
        return self.earlier + [
            (Filter(f"learned {k + 1}", w[None]), gain) for k, (w, gain) in pairs
        ]

    def advance(self) -> None:
        known = self.candidates
        spaces = known.spaces[len(self.earlier) // AT_ONCE % len(WINDOWS)]

        def rounded(space: WindowSpace, found: Found) -> tuple[Tensor, Tensor, Tensor]:
            kernels, gains, mean = fetch([*found, space.mean])
            # Rounding all taps alike could make their sum far too large or too small.
            sums = running_sums(kernels.flatten(1)) * (known.bins / SEARCH_BINS)
            sums = (sums / known.unit).round() * known.unit
            kernels = functional.pad(sums, (1, 0)).diff().view_as(kernels)
            centres = (sums[:, -1] * mean / known.unit).round() * known.unit
            return kernels, centres - known.bins / 2, gains

        with workers(torch.get_num_threads(), self.images.device) as apply:
            made = [windows_of(self.images, s.window, True, self.generator) for s in spaces]
            run = partial(search, offset=len(self.earlier) * POOL)
            if self.images.is_cpu:  # a thread for each space
                best = [each for [each] in apply(run, zip(spaces), zip(made))]
            else:
                best = run(spaces, made)
        kernels, lows, gains = zip(*map(rounded, spaces, best), strict=True)
        order = torch.cat(gains).argsort(descending=True, stable=True)[
            : known.most - len(known.whole.bank)
        ]
        found = [kernel for each in kernels for kernel in each]
        self.kernels = [found[k] for k in order.tolist()]
        self.lows, self.gains = torch.cat(lows)[order], torch.cat(gains)[order]
        self.scalars = {"gain": float(self.gains[0])}


def separation(
    vectors: Tensor, sides: Sequence[Tensor], bins: int = SEARCH_BINS
) -> tuple[Tensor, Tensor]:
    """Σ (p − q)² / (p + q + FLOOR) for each of the `vectors`, and its gradient.

    p and q are the soft histograms of its responses to two `sides` of windows. A response is in
    bins, and 0 in their middle. Autograd would take several times as long.
    """
    first, second = (each.shape[-2] for each in sides)
    origins, whole, rise, signs = _tables(bins, first, second, vectors.device)
    windows = torch.cat([*sides], -2)
    responses = (vectors @ windows.mT).clamp_(-bins / 2, bins / 2)
    places = origins.add(responses, alpha=2**FRACTION_BITS).long()
    # Whole numbers add up alike in any order, so a GPU needs no sort. The high bits count.
    gaps, fractions = places >> FRACTION_BITS, places.bitwise_and_(2**FRACTION_BITS - 1)
    sums = tally(gaps, len(whole), fractions.add_(2**40))
    shares = (sums >> 40).float() @ whole + (sums & 2**40 - 1) / 2**FRACTION_BITS @ rise
    p, q = shares.unflatten(-1, (2, 1, bins)).unbind(-3)
    ratios = (differences := p - q) / (p + q + FLOOR)
    slopes = (ratios * (signs - ratios)).flatten(-2) @ rise.T
    return (ratios * differences).sum((-2, -1)), slopes.gather(-1, gaps) @ windows


@lru_cache(16)
def _tables(bins: int, first: int, second: int, device: torch.device) -> tuple[Tensor, ...]:
    """For sides of so many windows, whose responses lie in the gaps between the bins' middles.

    They give the place of a response of 0; what a response at a gap's lower end adds to each bin's
    share; how that rises across the gap; and the factor of each side in the gradient.
    """
    lower, upper = (
        torch.eye(bins)[torch.arange(k, k + bins + 1).clamp(0, bins - 1)] for k in (-1, 0)
    )
    origins = (bins + 1) * (0.5 + (torch.arange(first + second) >= first)) * 2**FRACTION_BITS
    whole, rise = (torch.block_diag(each / first, each / second) for each in (lower, upper - lower))
    return tuple(upload(e, device) for e in (origins, whole, rise, torch.tensor([[2.0], [-2.0]])))


def windows_of(
    levels: Tensor, window: Window, periodic: bool, generator: torch.Generator
) -> Tensor:
    """`(n, taps)`: at most `MAX_WINDOWS` of the windows of `(batch, 1, H, W)`, in random order.

    A filter's `conv2d` at those places is a product with these rows.
    """
    pictures = Exemplars(list(levels.split(1)), periodic)
    return pictures.patches(window, MAX_WINDOWS, generator).flatten(1).float()
