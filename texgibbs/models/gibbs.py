"""The Gibbs model: filters → histograms → potentials."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor, nn

from texgibbs.errors import InputError, require_count
from texgibbs.filters.bank import FilterBank, inside
from texgibbs.filters.presets import Filters, filter_bank
from texgibbs.histograms.binning import Histogram, tally
from texgibbs.histograms.distances import l1_distance
from texgibbs.models.exemplars import Exemplars
from texgibbs.models.fixed_point import FixedFilter, fix, respond
from texgibbs.models.greys import GreyScale
from texgibbs.models.ranges import choose_bins


class GibbsModel(nn.Module):
    """p(I) ∝ exp(−U(I)), with U(I) = Σ_k Σ_v potentials[k, bin_k(response_k(I, v))] on a torus.

    This is Eq. 17 of Zhu, Wu and Mumford (1998). The filters see integer levels, so `histogram`
    is in those units. A spectrum analyser is binned by its amplitude, the root of its response.
    Methods take `(batch, 1, H, W)` images, as floats in [0, 1] or as integer levels.

    `potentials` (a parameter) and `target` (the histograms to be matched) are `(filters, bins)`,
    and zero at first.
    """

    target: Tensor

    def __init__(self, bank: FilterBank, histogram: Histogram, greys: GreyScale) -> None:
        super().__init__()
        if len(histogram.bins) != len(bank):
            raise InputError(
                f"There are {len(bank)} filters and {len(histogram.bins)} ranges of bins; "
                "give one range for each filter."
            )
        self.bank, self.histogram, self.greys = bank, histogram, greys
        used = histogram.used
        self.potentials = nn.Parameter(torch.zeros(used.shape, device=used.device))
        self.register_buffer("target", torch.zeros_like(self.potentials))

    @classmethod
    def from_exemplar(
        cls,
        exemplar: Tensor | Sequence[Tensor] | Exemplars,
        filters: Filters,
        *,
        levels: int = 8,
        bins: int = 16,
        tail: float = 0.0005,
        periodic: bool = False,
    ) -> "GibbsModel":
        """A model with zero potentials, whose greys, bins and target come from `exemplar`.

        Unless the exemplar is `periodic`, only windows that fit inside it count. The first and last
        bins are guards, which hold the share `tail` of its responses and all that lies beyond.
        """
        exemplars = (
            exemplar if isinstance(exemplar, Exemplars) else Exemplars.of(exemplar, periodic)
        )
        device = exemplars.images[0].device
        require_count("bins", bins, 4, 256)
        bank = deepcopy(filter_bank(filters)).to(device)
        exemplars.require_fit(bank)
        greys = GreyScale.fit(exemplars.pixels()[None, :, None], levels).to(device)
        quantised = exemplars.map(greys.quantise)
        model = cls(bank, choose_bins(quantised, bank, levels, bins, tail), greys).to(device)
        maps = zip(*(model.bin_maps(image) for image in quantised.images), strict=True)
        for row, kernel, each in zip(model.target, bank.kernels, maps, strict=True):
            found = quantised.gather(each, kernel.shape[1:])
            row.copy_(tally(found, len(row)) / len(found))
        return model

    def settings(self) -> dict[str, Any]:
        """What a model file holds beside the `state_dict`."""
        return {"filters": list(self.bank.names), "levels": self.levels, "units": self.greys.units}

    @classmethod
    def restore(cls, settings: dict[str, Any], state: dict[str, Tensor]) -> "GibbsModel":
        """A model that `state` can be loaded into."""
        bank = FilterBank.restore(settings["filters"], state, "bank.")
        model = cls(bank, Histogram.restore(state, "histogram."), GreyScale(settings["levels"]))
        model.greys.units = settings["units"]
        return model

    @property
    def levels(self) -> int:
        """The number of grey levels."""
        return self.greys.levels

    @property
    def bits(self) -> int:
        """The depth of an image file that keeps the levels apart."""
        exact = self.greys(torch.arange(self.levels, device=self.target.device))
        stored = ((exact * 255).round() / 255).view(1, 1, 1, -1)
        return 8 if torch.equal(self.greys(self.greys.quantise(stored)).flatten(), exact) else 16

    @property
    def names(self) -> list[str]:
        """A name for each row of the histograms."""
        return self.bank.names

    @property
    def has_target(self) -> bool:
        """False for a field that was given by its potentials."""
        return bool(self.target.any())

    def check_size(self, size: Sequence[int]) -> None:
        """Raise an `InputError` if the model makes no sense at `size`. Filters wrap at any size."""

    def distance(self, histograms: Tensor, pixels: int) -> Tensor:
        """How far an image's `(filters, bins)` histograms are from the target.

        It is the worst filter's error, or twice the mean error if that is more.
        """
        errors = l1_distance(histograms, self.target) / 2
        return errors.max().maximum(2 * errors.mean())

    def meets(self, images: Tensor, tolerance: float) -> bool:
        """Whether the first image's `distance` is at most `tolerance`; true with no target."""
        if not self.has_target:
            return True
        return bool(
            self.distance(self.histograms(images[:1])[0], images.shape[2:].numel()) <= tolerance
        )

    def fixed_filters(self) -> list[FixedFilter]:
        """The filters and bins in the integer form that defines the model exactly."""
        return fix(self.bank, self.histogram, self.levels)

    def bin_maps(self, images: Tensor, *, periodic: bool = True) -> Iterator[Tensor]:
        """Yield, filter by filter, the `(batch, H, W)` bin of each response."""
        if not periodic:
            Exemplars([images]).require_fit(self.bank)
        filters = self.fixed_filters()
        responses = respond(filters, self.greys.quantise(images))
        for each, response in zip(filters, responses, strict=True):
            yield each.bin(response if periodic else inside(response, each.taps)).long()

    def histograms(self, images: Tensor, *, periodic: bool = True) -> Tensor:
        """`(batch, filters, bins)` frequencies."""
        maps = self.bin_maps(images, periodic=periodic)
        counts = torch.stack([tally(m.flatten(1), self.histogram.most_bins) for m in maps], 1)
        return counts.to(self.target.dtype) / counts.sum(-1, keepdim=True)

    def errors(self, images: Tensor) -> Tensor:
        """`(batch, filters)`: half the L1 distance from each histogram to its target."""
        return l1_distance(self.histograms(images), self.target) / 2

    def forward(self, images: Tensor) -> Tensor:
        """The `(batch,)` energies, differentiable in the potentials."""
        return (self.histograms(images) * self.potentials).sum((1, 2)) * images.shape[2:].numel()

    def subset(self, indices: Sequence[int]) -> "GibbsModel":
        """A new model of the filters at `indices`, with their potentials and targets."""
        at = list(indices)
        model = GibbsModel(self.bank.subset(at), self.histogram.subset(at), deepcopy(self.greys))
        bins = model.histogram.most_bins
        model.potentials.data = self.potentials.detach()[at, :bins]
        model.target = self.target[at, :bins]
        return model
