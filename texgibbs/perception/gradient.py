"""The chi-square texture gradient (Liu and Wang 2002, §3 and §5.2)."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from texgibbs.histograms.distances import chi_square_distance
from texgibbs.histograms.local import LocalHistograms, boxes
from texgibbs.modes import entry_point
from texgibbs.pictures.convert import Picture, as_planes


@entry_point
def texture_gradient(
    local: LocalHistograms, images: Picture, axes: Sequence[int] = (0, 1)
) -> Tensor:
    """Compute the distance per filter between the windows on either side of each pixel.

    Args:
        local: The filters, bins and window.
        images: A picture or a batch.
        axes: 0 compares the window above a pixel with the one that starts at it, and 1 the window
            to its left with the one that starts at it.

    Returns:
        `(batch, len(axes), H, W)` chi-square distances.

    Raises:
        InputError: The window does not fit, or the channels are wrong.
    """
    images = as_planes(images)
    local.check_window(images)
    places = [torch.arange(side, device=images.device) for side in images.shape[2:]]
    return gradient_at(local, map(local.table, local.bin_maps(images)), places, axes)


def gradient_at(
    local: LocalHistograms,
    tables: Iterable[Tensor],
    places: Sequence[Tensor],
    axes: Sequence[int] = (0, 1),
) -> Tensor:
    """`texture_gradient` from summed-area tables, at some rows and columns."""
    total: Tensor | float = 0.0
    for table in tables:
        total = total + torch.stack(
            [_across(local.window, table, places, axis) for axis in axes], 1
        )
    assert isinstance(total, Tensor)
    return total / len(local.edges)


def _across(window: Sequence[int], table: Tensor, places: Sequence[Tensor], axis: int) -> Tensor:
    # Near a border the windows slide inward. Cut short, their noise would pass for an edge.
    sides = [side - 1 for side in table.shape[2:]]
    first = (places[1 - axis] - window[1 - axis] // 2).clamp(0, sides[1 - axis] - window[1 - axis])
    along, reach = (first, first + window[1 - axis]), min(window[axis], sides[axis] // 2)
    cut = places[axis].clamp(reach, sides[axis] - reach)
    before, after = (
        boxes(table, *((*span, *along) if axis == 0 else (*along, *span)))
        for span in ((cut - reach, cut), (cut, cut + reach))
    )
    distance = chi_square_distance(before, after, 1)
    # There the slid windows no longer meet at the pixel, so their distance fades with the shift.
    fade = (1 - (places[axis] - cut).abs() / max(1, reach)).view((-1, 1) if axis == 0 else (1, -1))
    return distance * fade
