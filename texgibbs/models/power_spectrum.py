"""A texture's second-order statistics, and Gaussian fields that share them."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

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

    def forward(self, size: Sequence[int], chains: int, generator: torch.Generator) -> Tensor:
        """`(chains, 1, H, W)` levels."""
        with one_thread():
            noise = random_phase_noise(self.amplitudes.float(), size, generator, (chains,))
        ranks = noise.flatten(1).argsort(stable=True).argsort()
        levels = torch.bucketize((ranks + 0.5) / ranks.shape[1], self.shares.float())
        return levels.view_as(noise).to(torch.uint8)


def amplitude_spectrum(image: Tensor, periodic: bool) -> Tensor:
    """`(C, H, W, 2)`: the spectrum of `(1, C, H, W)`, without the phase that the channels share."""
    image = image[0] - image[0].mean((1, 2), keepdim=True)
    spectrum = torch.fft.fft2(image if periodic else _periodic_part(image), norm="forward")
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
    spectrum, device = torch.view_as_complex(amplitudes), amplitudes.device
    (power, peaks), known = _peaks(spectrum), spectrum.shape[1:]
    rows, columns = (_nearest(new, old, device) for new, old in zip(size, known, strict=True))
    resampled = (spectrum * ~peaks)[:, rows][..., columns] * math.sqrt(
        power.numel() / math.prod(size)
    )
    rows, columns = (_nearest(old, new, device) for new, old in zip(size, known, strict=True))
    cells = (rows[:, None] * size[1] + columns).flatten()
    resampled = index_add(resampled.flatten(1), 1, cells, (spectrum * peaks).flatten(1))
    phases = torch.fft.fft2(uniform((*batch, 1, *size), generator, device) - 0.5).sgn()
    return torch.fft.ifft2(resampled.view(-1, *size) * phases, norm="forward").real


def is_regular(amplitudes: Tensor, share: float = 0.9) -> bool:
    """Whether that `share` of the power lies in sharp peaks. Nearly all does for a lattice."""
    power, peaks = _peaks(torch.view_as_complex(amplitudes))
    return bool(power[peaks].sum() > share * power.sum())


def _peaks(spectrum: Tensor) -> tuple[Tensor, Tensor]:
    power = spectrum.abs().square().sum(0)
    ys, xs = (torch.arange(-3, side + 3, device=power.device) % side for side in power.shape)
    # A power is above a multiple of the median if it is above that multiple of most values.
    nearby = functional.unfold(PEAK_RATIO * power[ys][:, xs][None, None], 7)[0]
    return power, (power.flatten() > nearby).sum(0).view_as(power) > len(nearby) // 2


def _nearest(length: int, other: int, device: torch.device) -> Tensor:
    return (torch.fft.fftfreq(length, device=device) * other).round().long() % other


def _periodic_part(image: Tensor) -> Tensor:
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
