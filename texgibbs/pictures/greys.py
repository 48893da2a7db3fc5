"""What a picture's values are like: few or many, with strays, or in a narrow range."""

import warnings

from torch import Tensor
from torch.nn import functional

from texgibbs.errors import InputNote

MOST_LABELS = 8
STRAYS = 0.003  # the greatest share of the pixels, at either end, that can be strays
FAR = 2.0  # times the range of the rest, beyond it
NARROW = 0.5  # a preview of a smaller range is stretched


def few_values(images: Tensor, most: int) -> Tensor | None:
    """The `(n, channels)` distinct pixels of `(batch, channels, H, W)`, if at most `most`."""
    pixels = images.transpose(0, 1).flatten(1).T
    if len(pixels[:: len(pixels) // 999 | 1, 0].unique()) > most:  # most pictures end here
        return None
    values = pixels.unique()[:, None] if pixels.shape[1] == 1 else pixels.unique(dim=0)
    return values if len(values) <= most else None


def bulk_range(images: Tensor) -> tuple[Tensor, Tensor]:
    """The least and the greatest value, but for a few pixels at either end."""
    values = images.flatten()
    beyond = min(max(2, int(STRAYS * len(values))), (len(values) - 1) // 2)
    return values.kthvalue(1 + beyond).values, values.kthvalue(len(values) - beyond).values


def without_strays(images: Tensor, known: Tensor | None = None) -> Tensor:
    """`(batch, C, H, W)` with each hot or dead pixel replaced by its neighbours' median.

    One such pixel can stretch a grey scale until the whole texture falls on one level. Only the
    `known` pixels, an `(H, W)` mask, count.
    """
    counted = images if known is None else images[..., known][..., None]
    if min(images.shape[2:]) == 1 or few_values(counted, MOST_LABELS) is not None:
        return images
    low, high = bulk_range(counted)
    strays = ((images < low - FAR * (high - low)) | (images > high + FAR * (high - low))).any(
        1, True
    )
    strays = strays if known is None else strays & known
    if low == high or not strays.any():
        return images
    count = int(strays.sum())
    warnings.warn(
        f"{count} pixel{'s lie' if count > 1 else ' lies'} far outside the range of the rest, and "
        "the values nearby are used instead. Set robust=false if that is real.",
        InputNote,
        stacklevel=4,
    )
    batch, _, y, x = strays.nonzero().T
    near = functional.pad(images, (1, 1, 1, 1), "reflect").unfold(2, 3, 1).unfold(3, 3, 1)
    mended = images.clone()
    mended[batch, :, y, x] = near[batch, :, y, x].flatten(2).median(2).values.clamp(low, high)
    return mended


def stretched(images: Tensor) -> Tensor:
    """A preview in [0, 1]. Labels, or 12 bits stored in 16, would otherwise look black."""
    images = images.detach().float()
    low, high = bulk_range(images)
    if low == high:
        low, high = images.aminmax()
    return ((images - low) / (high - low) if 0 < high - low < NARROW else images).clamp(0, 1)
