"""How well two textures can be told apart (Liu and Wang 2002, §3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from scipy import signal
from torch import Tensor

from texgibbs.errors import InputError, require_count
from texgibbs.filters.presets import Filters
from texgibbs.histograms.local import LocalHistograms
from texgibbs.modes import entry_point
from texgibbs.perception.gradient import texture_gradient
from texgibbs.pictures.colour import to_grey
from texgibbs.pictures.convert import Picture, as_images, check_picture


@dataclass(frozen=True, eq=False)
class Discrimination:
    """What `discriminate` returns.

    Args:
        score: The mean difference between the `peaks` and their `rivals`.
        profile: The gradient across each column's left edge, averaged down the column.
        peaks: The columns of the borders' peaks.
        rivals: The columns of the side peaks that they were measured against.
        image: The grey stimulus.
    """

    score: float
    profile: Tensor
    peaks: list[int]
    rivals: list[int]
    image: Tensor


@entry_point
def discriminate(
    image: Picture,
    other: Picture | None = None,
    *,
    filters: Filters = "discrimination",
    window: int = 29,
    bins: int = 11,
    borders: Sequence[int] | None = None,
) -> Discrimination:
    """Score the border between an image's left and right halves, or between two images.

    The score is the central peak of the texture gradient less the higher of the two adjacent peaks.
    About zero, or less, means that the border does not stand out.

    Args:
        image: A picture, as a tensor, an array or a PIL image.
        other: A picture to set to its right.
        filters: Anything that `filter_bank` takes.
        window: The side of the windows that are compared.
        bins: Bins in each histogram.
        borders: The column of the border; or the two of a figure on a ground, each of which is
            measured against the adjacent peak in the ground.

    Returns:
        The `Discrimination`.

    Raises:
        InputError: The picture is flat or ambiguous, or a texture is too narrow for the window.

    Examples:
        >>> noise = torch.rand(1, 1, 64, 64)
        >>> discriminate(noise, 0.4 + 0.2 * noise, window=15).score > 0.1
        True
    """
    require_count("window", window, 2)
    image = as_images(image)
    if other is not None:
        other = as_images(other, "other image").to(image.device)
        rows, borders = min(image.shape[2], other.shape[2]), [image.shape[3]]
        image = torch.cat([to_grey(each)[:1, :, :rows] for each in (image, other)], 3)
    check_picture(image)
    image, width = to_grey(image[:1]), image.shape[3]
    local = LocalHistograms.fit(image, filters, window, bins=bins)
    local.check_window(image)
    borders = [width // 2] if borders is None else sorted(borders)
    if len(borders) not in (1, 2):
        raise InputError(
            f"borders is {borders!r}; give the columns of one border, or of a figure's two."
        )
    near = window // 4  # a peak this close to a border is the border's own
    if min(borders[0], width - borders[-1]) <= window + near:
        raise InputError(
            f"The {window}×{window} window is too large for textures "
            f"{min(borders[0], width - borders[-1])} "
            f"pixels wide; they must be over {window + near}. Use a smaller window."
        )
    profile = texture_gradient(local, image, [1])[0, 0].mean(0).cpu()
    peaks = [at - near + int(profile[at - near : at + near + 1].argmax()) for at in borders]
    left = _side_peak(profile, borders[0] - near - 1, window, -1)
    right = _side_peak(profile, borders[-1] + near + 1, width - window, 1)
    higher = max(left, right, key=lambda at: float(profile[at]))
    rivals = [left, right] if len(borders) == 2 else [higher]
    return Discrimination(
        float((profile[peaks] - profile[rivals]).mean()), profile, peaks, rivals, image
    )


def _side_peak(profile: Tensor, first: int, last: int, step: int) -> int:
    """The first local maximum from `first` outward; on a steady slope, the slope's foot."""
    columns = torch.arange(first, last + step, step)
    # The window's own steps make ripples a few columns apart, which are not peaks.
    found = signal.argrelmax(profile[columns].numpy(), order=3)[0]
    return int(columns[found[0] if len(found) else -1])
