"""Spectral histograms of the window around every pixel."""

from collections.abc import Iterator
from copy import deepcopy

import torch
from torch import Tensor, nn

from texgibbs.errors import InputError, require_count, require_size
from texgibbs.filters.bank import FilterBank
from texgibbs.filters.presets import Filters, filter_bank
from texgibbs.modes import entry_point
from texgibbs.pictures.convert import Picture, as_planes


class LocalHistograms(nn.Module):
    """The histograms of filter responses in the window around every pixel.

    Images do not wrap: filters see them mirrored, and a window keeps to the pixels inside. Sums
    come from summed-area tables, so the cost does not depend on the window.

    Args:
        bank: The filters.
        edges: `(channels · filters, bins − 1)` rising thresholds between the bins.
        window: Its side, or `(rows, columns)`. It has `rows // 2` rows above its pixel.

    Raises:
        InputError: The window is not a size.

    Examples:
        >>> image = torch.rand(1, 1, 20, 30)
        >>> LocalHistograms.fit(image, ["Dx", "Dy"], window=5, bins=4)(image).shape
        torch.Size([1, 2, 4, 20, 30])
    """

    edges: Tensor

    def __init__(self, bank: FilterBank, edges: Tensor, window: int | tuple[int, int] = 29) -> None:
        super().__init__()
        self.bank, self.window, self.bins = bank, require_size(window, "window"), edges.shape[1] + 1
        self.register_buffer("edges", edges.contiguous())

    @classmethod
    @entry_point
    def fit(
        cls,
        images: Picture | list[Picture],
        filters: Filters,
        window: int | tuple[int, int] = 29,
        *,
        bins: int = 11,
        equalise: bool = False,
    ) -> "LocalHistograms":
        """Place the bins over the responses of some pictures.

        Args:
            images: A picture, a batch, or a list of them.
            filters: Anything that `filter_bank` takes.
            window: Its side, or `(rows, columns)`. It has `rows // 2` rows above its pixel.
            bins: Bins in each histogram.
            equalise: Give the bins equal counts instead of equal widths.

        Returns:
            The module.

        Raises:
            InputError: A picture is ambiguous or holds NaNs, or a number is out of range.
        """
        batches = [
            as_planes(each) for each in (images if isinstance(images, list | tuple) else [images])
        ]
        bank = deepcopy(filter_bank(filters)).to(batches[0].device)
        shares = (
            torch.arange(1, require_count("bins", bins, 2, 255), device=batches[0].device) / bins
        )
        edges = []
        for maps in zip(*(mirrored_responses(bank, each) for each in batches), strict=True):
            values = torch.cat([each.flatten() for each in maps])
            low, high = values.aminmax()
            some, shares = values[:: 1 + len(values) // 2**18], shares.to(values.dtype)
            found = some.quantile(shares) if equalise else low.lerp(high, shares)
            # Drawn patterns have many equal responses, which rounding must not split.
            edges.append(found + 1e-4 * (high - low) + 1e-6)
        return cls(bank, torch.stack(edges), window)

    def bin_maps(self, images: Tensor) -> Iterator[Tensor]:
        """The `(batch, H, W)` uint8 bins of each channel and filter in turn."""
        if images.ndim != 4 or images.shape[1] * len(self.bank) != len(self.edges):
            channels = len(self.edges) // len(self.bank)
            raise InputError(
                f"The images have shape {tuple(images.shape)}; give (batch, {channels}, H, W)."
            )
        for response, edges in zip(mirrored_responses(self.bank, images), self.edges, strict=True):
            yield torch.bucketize(response, edges.to(response.dtype), out_int32=True).byte()

    def check_window(self, images: Tensor) -> None:
        """Raise an `InputError` if the window is larger than the images."""
        (height, width), (rows, columns) = images.shape[-2:], self.window
        if rows > height or columns > width:
            raise InputError(
                f"The {rows}×{columns} window is larger than the {height}×{width} image; "
                "use a smaller window."
            )

    def table(self, bin_map: Tensor) -> Tensor:
        """The `(batch, bins, H + 1, W + 1)` summed-area table of one of `bin_maps`."""
        bins = torch.arange(self.bins, dtype=torch.uint8, device=bin_map.device).view(-1, 1, 1)
        table = bin_map.new_zeros(
            len(bin_map), self.bins, *(side + 1 for side in bin_map.shape[1:]), dtype=torch.int32
        )
        table[..., 1:, 1:] = bin_map[:, None] == bins
        return table.cumsum_(3).cumsum_(2)

    def around(self, table: Tensor, ys: Tensor, xs: Tensor) -> Tensor:
        """`(batch, bins, len(ys), len(xs))` frequencies in the windows around those pixels."""
        (rows, columns) = self.window
        return boxes(
            table,
            ys - rows // 2,
            ys + rows - rows // 2,
            xs - columns // 2,
            xs + columns - columns // 2,
        )

    def forward(self, images: Picture) -> Tensor:
        """`(batch, channels · filters, bins, H, W)` frequencies around every pixel."""
        images = as_planes(images)
        self.check_window(images)
        ys, xs = (torch.arange(side, device=images.device) for side in images.shape[-2:])
        return torch.stack([self.around(self.table(m), ys, xs) for m in self.bin_maps(images)], 1)


def boxes(table: Tensor, tops: Tensor, bottoms: Tensor, lefts: Tensor, rights: Tensor) -> Tensor:
    """Frequencies in each box of rows [top, bottom) and columns [left, right), cut to the image."""
    counts, areas = table, []
    for dim, first, last in ((2, tops, bottoms), (3, lefts, rights)):
        first, last = (each.clamp(0, table.shape[dim] - 1) for each in (first, last))
        ends = [counts[:, :, at] if dim == 2 else counts[..., at] for at in (last, first)]
        counts = ends[0].sub_(ends[1])
        areas.append(last - first)
    return counts / areas[0].outer(areas[1]).clamp(min=1)


def mirrored_responses(bank: FilterBank, images: Tensor) -> Iterator[Tensor]:
    """Yield `(batch, H, W)` responses, channel by channel, with the borders mirrored."""
    (height, width), (top, left) = images.shape[2:], (side // 2 for side in bank.window)
    ys, xs = (_mirrored(*each, images.device) for each in ((height, top), (width, left)))
    for channel in images.split(1, 1):
        for response in bank.responses(channel[:, :, ys][..., xs]):
            yield response[:, top : top + height, left : left + width].contiguous()


def _mirrored(length: int, margin: int, device: torch.device) -> Tensor:
    from scipy.fft import next_fast_len  # slow to import, and synthesis does not need it

    total = next_fast_len(length + 2 * margin, real=True)
    places = (torch.arange(total, device=device) - margin) % (2 * length)
    return places.minimum(2 * length - 1 - places)
