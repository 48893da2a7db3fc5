"""Colours for a grey picture: a Gaussian field whose mean and covariance depend on the level."""

import torch
from torch import Tensor, nn

from texgibbs.devices import index_add
from texgibbs.loops import one_thread
from texgibbs.models.power_spectrum import amplitude_spectrum, random_phase_noise
from texgibbs.pictures.colour import chroma_of, with_chroma

PRIOR_PIXELS = 4  # a rare level's moments lean toward those of all, as if by so many pixels
LEAST_DEVIATION = 1e-3  # less is the rounding of a file


class Colours(nn.Module):
    """The distribution of a picture's chroma, given its levels.

    Each level has the `(2,)` mean of its pixels' chroma, and the `(2, 2)` symmetric root of their
    covariance. `amplitudes` is the spectrum of what remains once both are taken out.
    """

    means: Tensor
    roots: Tensor
    amplitudes: Tensor

    def __init__(self, means: Tensor, roots: Tensor, amplitudes: Tensor) -> None:
        super().__init__()
        self.register_buffer("means", means)
        self.register_buffer("roots", roots)
        self.register_buffer("amplitudes", amplitudes)

    @classmethod
    def of(cls, picture: Tensor, levels: Tensor, count: int, periodic: bool) -> "Colours | None":
        """Measure a `(1, C, H, W)` picture, whose NaNs do not count; None if it is grey.

        `levels` are its pixels', out of `count`.
        """
        device, picture, levels = picture.device, picture.cpu(), levels.cpu()
        seen = picture[0].isfinite().all(0)
        if not (picture[0][:, seen].diff(dim=0) != 0).any():
            return None
        chroma, at = chroma_of(picture)[0][:, seen].T.double(), levels[0, 0][seen].long()

        def by_level(values: Tensor) -> Tensor:
            prior = (PRIOR_PIXELS * values.mean(0)).expand(count, -1)
            pixels = at.bincount(minlength=count)[:, None] + PRIOR_PIXELS
            return index_add(prior, 0, at, values) / pixels

        with one_thread():
            rest = chroma - (means := by_level(chroma))[at]
            covariances = by_level((rest[:, :, None] * rest[:, None]).flatten(1)).view(-1, 2, 2)
            colours = cls(means.float(), _root(covariances, LEAST_DEVIATION), torch.zeros(()))
            white = colours.whitened(picture, levels).nan_to_num(0)
            # Levels whose colour never varies add nothing to it, and would leave it too faint.
            scale = _root(white[0].flatten(1).cov(), 0.1).inverse()
            white = torch.einsum("ij,bjyx->biyx", scale, white)
            colours.amplitudes = amplitude_spectrum(white[..., :512, :512], periodic)
        return colours.to(device)

    def whitened(self, pictures: Tensor, levels: Tensor) -> Tensor:
        """`(batch, 2, H, W)`: the field that gives pictures with those `levels` their chroma."""
        at = levels[:, 0].long()
        rest = chroma_of(pictures).movedim(1, -1) - self.means[at]
        return (self.roots.inverse()[at] * rest[..., None, :]).sum(-1).movedim(-1, 1)

    def draw(self, shape: torch.Size, generator: torch.Generator) -> Tensor:
        """A new such field, for levels of `shape`."""
        amplitudes = self.amplitudes.float()
        with one_thread():
            field = random_phase_noise(amplitudes, shape[2:], generator, (shape[0],))
            # Resampling a spectrum does not quite keep its power.
            power = field.square().mean((1, 2, 3), keepdim=True).clamp(min=1e-12)
            return field * (amplitudes.square().sum() / 2 / power).sqrt()

    def forward(self, greys: Tensor, levels: Tensor, field: Tensor) -> Tensor:
        """`(batch, 3, H, W)` pictures that have those `greys`."""
        at = levels[:, 0].long()
        chroma = self.means[at] + (self.roots[at] * field.movedim(1, -1)[..., None, :]).sum(-1)
        return with_chroma(greys, chroma.movedim(-1, 1))


def _root(covariances: Tensor, least: float) -> Tensor:
    variances, axes = torch.linalg.eigh(covariances)
    return (axes * (variances + least**2).sqrt()[..., None, :] @ axes.mT).float()
