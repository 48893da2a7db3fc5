"""Uneven lighting, which a stationary model would take for blotches of the texture."""

import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.modes import entry_point
from texgibbs.pictures.colour import bits_needed, to_grey
from texgibbs.pictures.convert import Picture, as_images, as_mask
from texgibbs.pictures.resampling import block_means

GRID = 32  # cells a side, on which the light is estimated
WIDTH = 0.12  # of each side: the deviation of the window that follows the light
MIN_TOTAL_SHARE, MIN_BLOCK_SHARE = (
    0.12,
    0.6,
)  # shares of all the variance, and of that between 8×8 blocks


@entry_point
def flatten_lighting(picture: Picture, mask: Picture | None = None) -> Tensor:
    """Give a picture the same mean colour and contrast everywhere.

    Whatever varies over more than about a third of the picture is taken for lighting.

    Args:
        picture: Grey or colour, as a tensor, an array or a PIL image.
        mask: Non-zero on pixels that should not count.

    Returns:
        `(batch, channels, H, W)` in [0, 1], at the picture's own depth.

    Raises:
        InputError: The picture is ambiguous.

    Examples:
        >>> lit = torch.rand(64, 64) * torch.linspace(0.3, 1, 64)
        >>> left, right = flatten_lighting(lit).chunk(2, 3)
        >>> bool(abs(left.mean() - right.mean()) < 0.02)
        True
    """
    images = as_images(picture)
    light, mean, gain = _lighting(images, None if mask is None else ~as_mask(mask))
    return _rounded(mean + (images - light) * gain, images)


def lit_like(even: Tensor, original: Tensor, known: Tensor | None) -> Tensor:
    """Flattened pictures under the light that the `known` pixels of the `original` have."""
    light, mean, gain = _lighting(original, known)
    return _rounded(light + (even - mean) / gain, original)


def _lighting(images: Tensor, known: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
    """The local mean, the whole one, and the factor that makes the contrast even."""
    known = torch.ones_like(images[0, 0]) if known is None else known.to(images)
    light = _low_frequencies(images, known)
    contrast = _low_frequencies((images - light).abs().mean(1, keepdim=True), known)
    mean, usual = ((each * known).sum((2, 3), True) / known.sum() for each in (images, contrast))
    return light, mean, (usual + 1e-12) / contrast.maximum(usual / 4 + 1e-9)


def _rounded(images: Tensor, like: Tensor) -> Tensor:
    top = 2 ** bits_needed(like) - 1
    return (images.clamp(0, 1) * top).round() / top


def is_unevenly_lit(images: Tensor, known: Tensor | None = None) -> bool:
    """Whether one smooth slope or vignette is much of a `(1, C, H, W)` picture's variance."""
    grey = to_grey(images)
    weights = torch.ones_like(grey[0, 0]) if known is None else known.to(grey)
    if min(grey.shape[2:]) < GRID:
        return False
    means, shares = _block_means(grey, weights, 8)
    light, blocks, whole = (
        float(values.flatten().cov(correction=0, aweights=weight.flatten()))
        for values, weight in (
            (_quadratic(means, shares), shares),
            (means, shares),
            (grey, weights),
        )
    )
    return light > MIN_TOTAL_SHARE * whole and light > MIN_BLOCK_SHARE * blocks


def _low_frequencies(images: Tensor, known: Tensor) -> Tensor:
    """A quadratic, which holds up to the borders, and a local mean of what it leaves."""
    means, shares = _block_means(images, known, GRID)
    trend = _quadratic(means, shares)
    down, across = (
        (-0.5 * ((at[:, None] - at) / WIDTH) ** 2).exp()
        for at in (torch.linspace(0, 1, side, device=images.device) for side in shares.shape)
    )
    rest = down @ ((means - trend) * shares) @ across / (down @ shares @ across + 1e-3)
    return functional.interpolate(trend + rest, images.shape[2:], mode="bilinear")


def _block_means(images: Tensor, known: Tensor, count: int) -> tuple[Tensor, Tensor]:
    size = min(count, images.shape[2]), min(count, images.shape[3])
    shares = block_means(known, size)
    return block_means(images * known, size) / shares.clamp(min=1e-6), shares


def _quadratic(means: Tensor, shares: Tensor) -> Tensor:
    y, x = torch.meshgrid([torch.linspace(-1, 1, side) for side in shares.shape], indexing="ij")
    terms = torch.stack([y**0, y, x, y * y, y * x, x * x]).flatten(1)
    weighted = terms * shares.flatten().cpu()
    fit = weighted.T @ torch.linalg.pinv(weighted @ terms.T) @ terms
    return (means.flatten(2) @ fit.to(means)).view_as(means)
