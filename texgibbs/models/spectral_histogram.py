"""The spectral histogram of Liu and Wang (2002, Eq. 1) as a module."""

from collections.abc import Sequence
from copy import deepcopy

import torch
from torch import Tensor, nn

from texgibbs.errors import InputError, require_count
from texgibbs.filters.bank import FilterBank
from texgibbs.filters.presets import Filters, filter_bank
from texgibbs.histograms.binning import Histogram
from texgibbs.histograms.distances import chi_square_distance, l1_distance
from texgibbs.models.exemplars import Exemplars


class SpectralHistogram(nn.Module):
    """`(batch, channels, H, W)` → `(batch, channels · filters, bins)`, on a torus.

    `target` holds the exemplar's histograms. With soft bins, `forward` and `loss` are
    differentiable in the image.

    >>> statistics = SpectralHistogram.from_exemplar(torch.rand(1, 1, 48, 48), "fur", soft=True)
    >>> statistics.loss(torch.rand(2, 1, 64, 64, requires_grad=True)).backward()
    """

    target: Tensor

    def __init__(self, bank: FilterBank, histogram: Histogram) -> None:
        super().__init__()
        self.bank, self.histogram = bank, histogram
        self.channels = len(histogram.bins) // len(bank)
        self.register_buffer("target", torch.zeros_like(histogram.used, dtype=torch.float32))

    @classmethod
    def from_exemplar(
        cls,
        exemplar: Tensor | Sequence[Tensor] | Exemplars,
        filters: Filters = "liu_wang",
        *,
        bins: int = 11,
        soft: bool = False,
        periodic: bool = False,
    ) -> "SpectralHistogram":
        """Divide the range of each of the exemplar's responses into `bins`. It is in eval mode."""
        exemplars = (
            exemplar if isinstance(exemplar, Exemplars) else Exemplars.of(exemplar, periodic)
        )
        bank = deepcopy(filter_bank(filters)).to(exemplars.images[0].device)
        exemplars.require_fit(bank)
        require_count("bins", bins, 2, 1024)
        parts, targets = [], []
        for kernel in bank.kernels:
            values = exemplars.responses(kernel).detach() ** len(kernel)
            low, high = values.aminmax(dim=1)
            margin = (
                1e-4 * (high - low) + 1e-5
            )  # keeps the round values of 8-bit pictures off the edges
            parts.append(Histogram(low - margin, high + 1.7 * margin, bins, softness=float(soft)))
            targets.append(parts[-1](values[None])[0])
        low, high = (
            torch.stack([getattr(p, end) for p in parts], 1).flatten() for end in ("low", "high")
        )
        module = cls(bank, Histogram(low, high, bins, softness=float(soft)))
        module.target = torch.stack(targets, 1).flatten(0, 1)
        return module.eval()

    @property
    def names(self) -> list[str]:
        """A name for each row of the histograms."""
        if self.channels == 1:
            return self.bank.names
        return [f"{colour}: {name}" for colour in "RGB" for name in self.bank.names]

    def forward(self, images: Tensor) -> Tensor:
        if images.ndim != 4 or images.shape[1] != self.channels:
            raise InputError(
                f"The images have shape {tuple(images.shape)}; give (batch, {self.channels}, H, W)."
            )
        count, rows = len(self.bank), []
        for k, response in enumerate(self.bank.responses(images)):
            histogram = self.histogram.subset(range(k, count * self.channels, count))
            row = histogram(response.view_as(images)).to(response.dtype)
            rows.append(nn.functional.pad(row, (0, self.histogram.most_bins - row.shape[-1])))
        return torch.stack(rows, 2).flatten(1, 2)

    def histograms(self, images: Tensor) -> Tensor:
        """The same as calling the module."""
        return self(images)

    def errors(self, images: Tensor) -> Tensor:
        """`(batch, channels · filters)`: half the L1 distance from each histogram to its target."""
        return l1_distance(self(images), self.target) / 2

    def loss(self, images: Tensor) -> Tensor:
        """The chi-square distance to the target (Eq. 2), averaged over the batch."""
        return chi_square_distance(self(images), self.target).mean()
