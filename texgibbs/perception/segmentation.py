"""Boundaries and regions from local spectral histograms (Liu and Wang 2002, §5.2)."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.errors import InputError, require_count
from texgibbs.filters.presets import Filters
from texgibbs.histograms.local import LocalHistograms
from texgibbs.memory import require_memory
from texgibbs.modes import entry_point
from texgibbs.perception.gradient import gradient_at
from texgibbs.perception.merging import find_textures, without_edges
from texgibbs.perception.regions import cluster, refine
from texgibbs.pictures.colour import opponent
from texgibbs.pictures.convert import Picture, as_texture
from texgibbs.randomness import or_fresh

GRID = 512  # the gradient is evaluated at about this many rows and columns, at most


@dataclass(frozen=True, eq=False)
class Segmentation:
    """What `segment` returns, as `(H, W)` maps.

    Args:
        gradient: The texture gradient.
        boundaries: True on the borders between textures, one pixel wide.
        labels: Each pixel's region, from 0, if regions were asked for.
    """

    gradient: Tensor
    boundaries: Tensor
    labels: Tensor | None


@entry_point
def segment(
    image: Picture,
    regions: int | str | None = None,
    *,
    filters: Filters = "analysis",
    window: int = 29,
    bins: int = 8,
    generator: torch.Generator | None = None,
) -> Segmentation:
    """Find the texture boundaries of a grey or colour picture.

    Args:
        image: A picture, as a tensor, an array or a PIL image.
        regions: Also label each pixel with one of this many textures; `auto` finds their number,
            up to 24. A texture may occur in several places. Labels are numbered in the order in
            which they first appear.
        filters: Anything that `filter_bank` takes.
        window: The side of the windows that are compared.
        bins: Bins in each histogram.
        generator: It starts the clustering.

    Returns:
        The `Segmentation`.

    Raises:
        InputError: The picture is flat, ambiguous or smaller than the window, or holds too few
            textures.

    Examples:
        >>> image = torch.rand(48, 96) * torch.tensor([1.0, 0.2]).repeat_interleave(48)
        >>> segment(image, regions=2, window=15).labels[24, [10, 85]]
        tensor([0, 1])
    """
    image = as_texture(image)
    count = None if regions in (None, "auto") else require_count("regions", regions, 2, 255)
    channels, size = opponent(image[:1]), image.shape[2:]
    require_memory(1, size, 100 + 25 * channels.shape[1] + 12 * (count or 0), image.device)
    local = LocalHistograms.fit(
        channels, filters, require_count("window", window, 2), bins=bins, equalise=True
    )
    local.check_window(image)
    maps = list(local.bin_maps(channels))

    stride = max(1, min(window // 4, round(size.numel() ** 0.5 / GRID)))
    places = [torch.arange(stride // 2, side, stride, device=image.device) for side in size]
    step = max(window // 4, round(size.numel() ** 0.5 / 100), 1)
    centres = [
        torch.arange(window // 2, side - (window - 1) // 2, step, device=image.device)
        for side in size
    ]
    windows = []

    def tables() -> Iterator[Tensor]:
        """Each table is large, so it serves both uses before the next is made."""
        for each in maps:
            table = local.table(each)
            windows.append(local.around(table, *centres)[0])
            yield table

    parts = gradient_at(local, tables(), places)
    gradient = functional.interpolate(parts.sum(1, keepdim=True), size, mode="bilinear")[0, 0]
    features, generator = torch.stack(windows), or_fresh(generator)
    if count is None:
        models = find_textures(maps, features, centres, window, generator)
        require_memory(1, size, 12 * len(models), image.device)
    elif features[0, 0].numel() < count:
        raise InputError(
            f"The image holds too few {window}×{window} windows for {count} regions; "
            "use a smaller window."
        )
    else:
        models = cluster(features, count, generator)
    sides = [max(kernel.shape[1:]) for kernel in local.bank.kernels] * channels.shape[1]
    labels = refine(maps, models, window, sides)
    labels = without_edges(labels, window) if count is None else labels
    return Segmentation(gradient, _thin_borders(labels), None if regions is None else labels)


def _thin_borders(labels: Tensor) -> Tensor:
    """True where the pixel above, or the one to the left, has another label."""
    borders = torch.zeros_like(labels, dtype=torch.bool)
    borders[1:] = labels[1:] != labels[:-1]
    borders[:, 1:] |= labels[:, 1:] != labels[:, :-1]
    return borders
