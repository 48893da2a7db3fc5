"""What a picture's values are like: few or many, with outliers, or in a narrow range."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from texgibbs import moved
from texgibbs.errors import warn

MAX_LABELS = 8
OUTLIER_SHARE = 0.003  # the greatest share of the pixels, at either end, that can be outliers
OUTLIER_DISTANCE = 2.0  # times the range of the rest, beyond it
NARROW_RANGE = 0.5  # a preview of a smaller range is stretched


def label_values(picture: NDArray, most: int) -> tuple[NDArray, NDArray] | None:
    """The uint8 labels of `(..., channels)` pixels and their distinct values in rising order, if
    there are at most `most`. It takes one pass for each value, and no sort."""
    flat = picture.reshape(-1, picture.shape[-1])
    if len(np.unique(flat[:: len(flat) // 999 | 1, 0])) > most:  # photographs end here
        return None
    labels = np.full(len(flat), 255, np.uint8)
    rows: list[NDArray] = []
    while labels.max() == 255:
        if len(rows) == most:
            return None
        rows.append(flat[labels.argmax()])
        labels[(flat == rows[-1]).all(1)] = len(rows) - 1
    table, ranks = np.unique(rows, axis=0, return_inverse=True)
    return ranks.ravel().astype(np.uint8)[labels].reshape(picture.shape[:-1]), table


def few_values(images: Tensor, most: int) -> Tensor | None:
    """The `(n, channels)` distinct pixels of `(batch, channels, H, W)`, if at most `most`."""
    found = label_values(images.detach().movedim(1, -1).cpu().numpy(), most)
    return None if found is None else torch.from_numpy(found[1]).to(images.device)


def bulk_range(images: Tensor) -> tuple[Tensor, Tensor]:
    """The least and the greatest value, leaving out `OUTLIER_SHARE` at either end."""
    values = images.flatten()
    beyond = min(max(2, int(OUTLIER_SHARE * len(values))), (len(values) - 1) // 2)
    return values.kthvalue(1 + beyond).values, values.kthvalue(len(values) - beyond).values


def without_outliers(images: Tensor, known: Tensor | None = None) -> Tensor:
    """`(batch, C, H, W)` with each hot or dead pixel replaced by its neighbours' median.

    A pixel is an outlier if it lies far beyond `bulk_range`. One can stretch a grey scale until the
    whole texture falls on one level. Only the `known` pixels, an `(H, W)` mask, count.
    """
    counted = images if known is None else images[..., known][..., None]
    if min(images.shape[2:]) == 1 or few_values(counted, MAX_LABELS) is not None:
        return images
    low, high = bulk_range(counted)
    outliers = (
        (images < low - OUTLIER_DISTANCE * (high - low))
        | (images > high + OUTLIER_DISTANCE * (high - low))
    ).any(1, True)
    outliers = outliers if known is None else outliers & known
    if low == high or not outliers.any():
        return images
    count = int(outliers.sum())
    warn(
        f"{count} pixel{'s lie' if count > 1 else ' lies'} far outside the range of the rest, and "
        "the values nearby are used instead. Set robust=false if that is real."
    )
    batch, _, y, x = outliers.nonzero().T
    near = functional.pad(images, (1, 1, 1, 1), "reflect").unfold(2, 3, 1).unfold(3, 3, 1)
    repaired = images.clone()
    repaired[batch, :, y, x] = near[batch, :, y, x].flatten(2).median(2).values.clamp(low, high)
    return repaired


def on_another_scale(picture: Tensor, known: Tensor, smoothing: float = 1.0) -> str | None:
    """What to say if a picture's values, NaNs aside, are far from all that a model has `known`.

    A picture that is a mean over `smoothing` pixels a side may have that much less contrast.
    """
    values = picture[picture.isfinite()].cpu()
    (least, most), (low, high) = map(float, bulk_range(values)), map(float, known.aminmax())
    margin = (high - low) / 4
    reaches = most > low + margin / smoothing and least < high - margin / smoothing
    if least == most or (reaches and low - margin / 2 < values.mean() < high + margin / 2):
        return None
    return (
        f"The picture's values range from {least:.3g} to {most:.3g} of white, and the model's from "
        f"{low:.3g} to {high:.3g}. If they are on different scales, as 12 bits in a 16-bit file "
        "are, rescale the picture to the range that the exemplar had."
    )


def stretched(images: Tensor) -> Tensor:
    """A preview in [0, 1]. Labels, or 12 bits stored in 16, would otherwise look black."""
    images = images.detach().float()
    low, high = bulk_range(images)
    if low == high:
        low, high = images.aminmax()
    return ((images - low) / (high - low) if 0 < high - low < NARROW_RANGE else images).clamp(0, 1)


__getattr__ = moved.forwarder(__name__)


def warn_if_out_of_range(images: Tensor) -> None:
    """Note a picture of which much lies far outside [0, 1], where that needs no wait for a GPU."""
    if torch.compiler.is_compiling() or not images.is_cpu or not images.is_floating_point():
        return
    if torch._C._functorch.is_functorch_wrapped_tensor(images):  # vmap cannot read a value
        return
    if ((images.detach() - 0.5).abs() > 0.75).float().mean() > 0.1:
        warn("Much of the picture lies far outside [0, 1], where models expect it; rescale it.")
