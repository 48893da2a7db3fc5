"""The Gaussian pictures of a guided model, whose mean is the texture's periodic part.

With random phases, a lattice's harmonics would fall out of step with one another. A peak that does
not fit the torus would also be shared between two frequencies, which beat. So each peak of the
spectrum becomes one plane wave, and only the rest is noise.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from texgibbs.devices import index_add
from texgibbs.loops import one_thread
from texgibbs.models.greys import GreyScale
from texgibbs.models.power_spectrum import (
    GaussianStart,
    find_peaks,
    moved_onto,
    periodic_part,
    resampled,
    with_random_phases,
)
from texgibbs.pictures.colour import to_grey
from texgibbs.randomness import uniform

MOST_WAVES = 32
# Peaks are sought on a grid of at most this side, on which even a wavy lattice has sharp ones.
GRID = 128
PEAK_RADIUS = 1.5  # cells of that grid
LEAST_CYCLES = 2  # across it; slower changes are lighting


class Guide(GaussianStart):
    """A `GaussianStart` for a model that has a guide.

    Attributes:
        sigma: The deviation of the guide's noise, over the exemplar's.
        frequencies: `(waves, 2)` cycles a pixel, down and across.
        phasors: `(waves, 2)`: each wave's complex amplitude at one point of the exemplar.
        orders: `(waves, waves)`: each frequency as a whole combination of the fundamental ones.
    """

    sigma: Tensor
    frequencies: Tensor
    phasors: Tensor
    orders: Tensor

    def __init__(
        self,
        amplitudes: Tensor,
        shares: Tensor,
        sigma: Tensor,
        frequencies: Tensor,
        phasors: Tensor,
        orders: Tensor,
    ) -> None:
        super().__init__(amplitudes, shares)
        self.register_buffer("sigma", sigma)
        self.register_buffer("frequencies", frequencies)
        self.register_buffer("phasors", phasors)
        self.register_buffer("orders", orders)

    @classmethod
    def fit(cls, picture: Tensor, greys: GreyScale, periodic: bool, sigma: float) -> "Guide":
        """Measure a picture."""
        start = GaussianStart.of(picture, greys, periodic)
        height, width = start.amplitudes.shape[1:3]
        grey = to_grey(picture)[0, :, :height, :width].cpu()
        with one_thread():
            frequencies, phasors = _waves(grey if periodic else periodic_part(grey))
            orders = _orders(frequencies, _grid(grey.shape[1:]))
        waves = frequencies, torch.view_as_real(phasors).clone(), orders
        return cls(start.amplitudes, start.shares, torch.tensor(sigma), *waves).to(picture.device)

    def noise(self, size: Sequence[int], chains: int, generator: torch.Generator) -> Tensor:
        power, frequencies = self.amplitudes.float().square().sum(-1), self.frequencies.float()
        power = power * ~_under_peaks(frequencies, power.shape[1:])
        coarsest = map(min, size, power.shape[1:])
        rest = resampled(moved_onto(power, power.new_zeros(1, *coarsest)).sqrt(), size)

        sides = frequencies.new_tensor(size)
        cycles = (self.orders[..., None] * (frequencies * sides).round()).sum(1)
        shifts = uniform((chains, 1, 2), generator, power.device)
        turned = torch.view_as_complex(self.phasors.float()) * _turn((cycles * shifts).sum(2))
        rows, columns = (cycles % sides).long().T
        waves = index_add(
            turned.new_zeros(chains, rest.numel()), 1, rows * size[1] + columns, turned
        )
        mean = torch.fft.ifft2(waves.view(chains, 1, *size), norm="forward").real
        return mean + with_random_phases(rest, generator, (chains,))


def _waves(grey: Tensor) -> tuple[Tensor, Tensor]:
    """The frequencies and phasors of a `(1, H, W)` picture's peaks, fundamentals first."""
    size, grid = grey.shape[1:], _grid(grey.shape[1:])
    spectrum = torch.fft.fft2(grey[0] - grey.mean(), norm="forward")
    places = torch.cartesian_prod(*map(torch.fft.fftfreq, size)).view(*size, 2)
    coarse = moved_onto(spectrum.abs().square()[None], torch.zeros(1, *grid.tolist()))
    power, peaks = find_peaks(coarse.sqrt())
    cells = peaks.nonzero()[power[peaks].argsort(descending=True, stable=True)]
    frequencies, phasors, rough = torch.zeros(0, 2), spectrum[0, :0], _wrapped(cells / grid)
    rough = rough[(rough * grid).abs().amax(1) > LEAST_CYCLES + 0.5]
    while len(rough) and len(phasors) < MOST_WAVES:
        near = _near(places, rough[0], grid, PEAK_RADIUS)
        values, offsets = spectrum[near], _wrapped(places[near] - rough[0])
        weights = values.abs().square()
        # All phases are taken at the centre, where even a wavy lattice has its harmonics in step.
        local = (values * _turn(places[near] @ (torch.tensor(size) // 2).float())).sum()
        frequencies = torch.cat([frequencies, (rough[0] + weights @ offsets / weights.sum())[None]])
        phasors = torch.cat([phasors, (2 * weights.sum().sqrt() * local.sgn())[None]])
        taken = [_near(rough, sign * rough[0], grid, 2 * PEAK_RADIUS - 0.5) for sign in (1, -1)]
        rough = rough[~(taken[0] | taken[1])]
    # A lattice's second harmonic can be a little stronger than its first.
    order = (frequencies.norm(dim=1) / phasors.abs()).argsort(stable=True)
    return frequencies[order], phasors[order]


def _orders(frequencies: Tensor, grid: Tensor) -> Tensor:
    """A wave is a harmonic if its frequency is the sum or difference of two earlier ones'."""
    orders = torch.eye(len(frequencies))
    for k in range(1, len(orders)):
        signed, known = (
            torch.stack([e[:k], -e[:k]], 1).flatten(0, 1) for e in (frequencies, orders)
        )
        if len(pairs := _near(signed[:, None] + signed, frequencies[k], grid, 1).nonzero()):
            orders[k] = known[pairs[0]].sum(0)
    return orders


def _under_peaks(frequencies: Tensor, size: Sequence[int]) -> Tensor:
    """`(H, W)`: true on the frequencies whose power the waves have taken."""
    rows, columns = (
        _wrapped(
            torch.fft.fftfreq(side, device=peaks.device) - torch.cat([peaks, -peaks])[:, None]
        ).abs()
        <= PEAK_RADIUS / min(side, GRID)
        for side, peaks in zip(size, frequencies.T, strict=True)
    )
    return rows.T.float() @ columns.float() > 0


def _grid(size: Sequence[int]) -> Tensor:
    return torch.tensor(size).clamp(max=GRID)


def _near(frequencies: Tensor, centre: Tensor, grid: Tensor, cells: float) -> Tensor:
    return (_wrapped(frequencies - centre) * grid).abs().amax(-1) <= cells


def _wrapped(frequencies: Tensor) -> Tensor:
    return (frequencies + 0.5) % 1 - 0.5


def _turn(cycles: Tensor) -> Tensor:
    return torch.polar(torch.ones_like(cycles), 2 * math.pi * cycles)
