"""How much of a picture is found in its exemplar, and how much may be."""

import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.errors import InputError
from texgibbs.models.power_spectrum import amplitude_spectrum, is_regular
from texgibbs.pictures.resampling import block_means, blurred

NOVELTY = 0.65  # by default, for a texture that is neither regular nor drawn
SIDE, REGION = 64, 20  # of the exemplar once it is shrunk, and of a region there
CORRELATION = 0.72  # from which a region counts as found
MAX_REGIONS = 12  # along each axis
REGULAR_POWER = 0.3  # the share of it in sharp peaks from which a texture counts as regular


def chosen_novelty(novelty: object, exemplar: Tensor, keeps_layout: bool) -> float:
    """`novelty`, checked; by default none for a regular exemplar, or if the run `keeps_layout`."""
    if novelty is None:
        return 0.0 if keeps_layout or looks_regular(exemplar) else NOVELTY
    if isinstance(novelty, bool) or not isinstance(novelty, int | float) or not 0 <= novelty <= 1:
        raise InputError(f"novelty is {novelty!r}; give a number from 0 to 1.")
    return float(novelty)


def looks_regular(exemplar: Tensor) -> bool:
    """Whether a `(1, C, H, W)` picture repeats itself, as a weave or a wall does."""
    grey = exemplar[..., :256, :256].float().mean(1, keepdim=True)
    return min(grey.shape[2:]) < 8 or is_regular(amplitude_spectrum(grey, False), REGULAR_POWER)


def copied_share(exemplar: Tensor, image: Tensor) -> float | None:
    """The share of a picture's regions whose layout is found somewhere in the exemplar.

    A region's side is a third of the exemplar's. It is None if the picture holds no such region.
    """
    factor = min(1.0, SIDE / min(exemplar.shape[2:]))
    source, made = (_layout(each, factor) for each in (exemplar, image))
    if min(*source.shape, *made.shape) < REGION:
        return None
    steps = [max(REGION // 2, side // MAX_REGIONS) for side in made.shape]
    regions = made.unfold(0, REGION, steps[0]).unfold(1, REGION, steps[1]).flatten(0, 1)
    regions = functional.normalize(regions.flatten(1)).view_as(regions)
    spectra = torch.fft.rfft2(source) * torch.fft.rfft2(regions, source.shape).conj()
    norms = REGION * functional.avg_pool2d(source[None].square(), REGION, 1).sqrt()
    products = torch.fft.irfft2(spectra, source.shape)[:, : norms.shape[1], : norms.shape[2]]
    return float(((products / (norms + 1e-6)).amax((1, 2)) > CORRELATION).float().mean())


def _layout(image: Tensor, factor: float) -> Tensor:
    """The brightness at a smaller size, less its slowest part."""
    grey = image[0].cpu().float().mean(0)
    small = block_means(grey, [max(1, round(side * factor)) for side in grey.shape])
    return small - blurred(small, 2, 16)
