"""A texture's second-order statistics, and Gaussian fields that share them."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from texgibbs.devices import index_add
from texgibbs.histograms.binning import tally
from texgibbs.loops import one_thread
from texgibbs.models.exemplars import Exemplars
from texgibbs.models.greys import GreyScale
from texgibbs.pictures.colour import to_grey
from texgibbs.randomness import uniform

PEAK_RATIO = 20  # times the median power nearby; chance reaches that once in a million


class GaussianStart(nn.Module):
    """First pictures for chains: noise with a texture's spectrum, mapped by rank to its levels.

    It holds the `amplitude_spectrum`, which has no phases and so no layout, and the share of the
    pixels that lie at or below each level but the last.
    """

    amplitudes: Tensor
    shares: Tensor

    def __init__(self, amplitudes: Tensor, shares: Tensor) -> None:
        super().__init__()
        self.register_buffer("amplitudes", amplitudes)
        self.register_buffer("shares", shares)

    @classmethod
    def of(cls, picture: Tensor, greys: GreyScale, periodic: bool) -> "GaussianStart":
        """Measure a picture. Its spectrum is taken before rounding, which adds noise of its own."""
        levels = greys.quantise(picture).flatten().long()
        with one_thread():
            amplitudes = exemplar_spectrum(Exemplars([to_grey(picture)], periodic))
        return cls(amplitudes, tally(levels, greys.levels).cumsum(0)[:-1] / len(levels))

    @property
    def deviation(self) -> Tensor:
        """That of the exemplar's levels."""
        beyond = 1 - self.shares.float()
        odd = 2 * torch.arange(len(beyond), device=beyond.device) + 1
        return ((odd * beyond).sum() - beyond.sum().square()).sqrt()

    def noise(self, size: Sequence[int], chains: int, generator: torch.Generator) -> Tensor:
        """`(chains, 1, H, W)` greys about a mean of zero."""
        return random_phase_noise(self.amplitudes.float(), size, generator, (chains,))

    def forward(self, size: Sequence[int], chains: int, generator: torch.Generator) -> Tensor:
        """`(chains, 1, H, W)` levels."""
        with one_thread():
            noise = self.noise(size, chains, generator)
        ranks = noise.flatten(1).argsort(stable=True).argsort()
        levels = torch.bucketize((ranks + 0.5) / ranks.shape[1], self.shares.float())
        return levels.view_as(noise).to(torch.uint8)


def amplitude_spectrum(image: Tensor, periodic: bool) -> Tensor:
    """`(C, H, W, 2)`: the spectrum of `(1, C, H, W)`, without the phase that the channels share."""
    image = image[0] - image[0].mean((1, 2), keepdim=True)
    spectrum = torch.fft.fft2(image if periodic else periodic_part(image), norm="forward")
    return torch.view_as_real(spectrum * spectrum.sum(0).sgn().conj()).clone()


def exemplar_spectrum(exemplars: Exemplars) -> Tensor:
    """The `amplitude_spectrum` of the first exemplar, or of a large one's corner."""
    return amplitude_spectrum(exemplars.images[0][..., :512, :512], exemplars.periodic)


def random_phase_noise(
    amplitudes: Tensor,
    size: Sequence[int],
    generator: torch.Generator,
    batch: tuple[int, ...] = (),
) -> Tensor:
    """A zero-mean `(*batch, C, H, W)` field with that spectrum, at any size.

    Sharp peaks move to the nearest frequency and stay sharp, so that a regular pattern starts with
    one phase throughout instead of domains that later collide. The rest is resampled.
    """
    spectrum = torch.view_as_complex(amplitudes)
    peaks = find_peaks(spectrum)[1]
    spectrum = moved_onto(spectrum * peaks, resampled(spectrum * ~peaks, size))
    return with_random_phases(spectrum, generator, batch)


def with_random_phases(
    spectrum: Tensor, generator: torch.Generator, batch: tuple[int, ...] = ()
) -> Tensor:
    """A `(*batch, C, H, W)` field of a `(C, H, W)` spectrum. Its channels share their phases."""
    white = uniform((*batch, 1, *spectrum.shape[1:]), generator, spectrum.device) - 0.5
    return torch.fft.ifft2(spectrum * torch.fft.fft2(white).sgn(), norm="forward").real


def resampled(spectrum: Tensor, size: Sequence[int]) -> Tensor:
    """A `(C, H, W)` spectrum at another size, with about the same power."""
    known = spectrum.shape[1:]
    rows, columns = (_nearest(*sides, spectrum.device) for sides in zip(size, known, strict=True))
    return spectrum[:, rows][..., columns] * math.sqrt(known.numel() / math.prod(size))


def moved_onto(values: Tensor, spectrum: Tensor) -> Tensor:
    """A spectrum of any size, with `(C, H, W)` values added at the nearest of its frequencies."""
    pairs = zip(values.shape[1:], spectrum.shape[1:], strict=True)
    rows, columns = (_nearest(*sides, spectrum.device) for sides in pairs)
    cells = (rows[:, None] * spectrum.shape[2] + columns).flatten()
    return index_add(spectrum.flatten(1), 1, cells, values.flatten(1)).view(spectrum.shape)


def median_wavelength(amplitudes: Tensor) -> float:
    """The length in pixels above which half of the power lies; slow changes of light aside."""
    power = amplitudes.cpu().square().sum((0, 3))
    frequencies, order = (
        torch.cartesian_prod(*map(torch.fft.fftfreq, power.shape)).norm(dim=1).sort()
    )
    below = (power.flatten()[order] * (frequencies * min(power.shape) > 2.5)).cumsum(0)
    return float(1 / frequencies[torch.searchsorted(below, below[-1] / 2)])


def is_regular(amplitudes: Tensor, share: float = 0.9) -> bool:
    """Whether that `share` of the power lies in sharp peaks. Nearly all does for a lattice."""
    power, peaks = find_peaks(torch.view_as_complex(amplitudes))
    return bool(power[peaks].sum() > share * power.sum())


def find_peaks(spectrum: Tensor) -> tuple[Tensor, Tensor]:
    """The `(H, W)` power of a `(C, H, W)` spectrum, and where it stands far above that nearby."""
    power = spectrum.abs().square().sum(0)
    ys, xs = (torch.arange(-3, side + 3, device=power.device) % side for side in power.shape)
    # A power is above a multiple of the median if it is above that multiple of most values.
    nearby = (PEAK_RATIO * power)[ys][:, xs].unfold(0, 7, 1).unfold(1, 7, 1).permute(2, 3, 0, 1)
    below = sum((power > row).byte().sum(0, dtype=torch.uint8) for row in nearby)
    return power, torch.as_tensor(below) > 7**2 // 2


def _nearest(length: int, other: int, device: torch.device) -> Tensor:
    return (torch.fft.fftfreq(length, device=device) * other).round().long() % other


def periodic_part(image: Tensor) -> Tensor:
    """Remove the smooth part that carries the jumps across the borders, by Poisson's equation."""
    jumps = torch.zeros_like(image)
    for dim in (1, 2):
        step = image.select(dim, -1) - image.select(dim, 0)
        jumps.select(dim, 0).add_(step)
        jumps.select(dim, -1).sub_(step)
    fy, fx = (
        2 * math.pi * torch.fft.fftfreq(side, device=image.device) for side in image.shape[1:]
    )
    laplacian = (2 * fy.cos()[:, None] + 2 * fx.cos() - 4).clamp(max=-1e-12)
    smooth = torch.fft.fft2(jumps) / laplacian
    smooth[:, 0, 0] = 0
    return image - torch.fft.ifft2(smooth).real
