"""A Gibbs field as layers that are differentiable in the picture, the taps and the potentials."""

from itertools import groupby

import torch
from torch import Tensor, nn
from torch.nn import functional

from texgibbs.errors import InputError
from texgibbs.histograms.binning import Histogram, clamped
from texgibbs.models.greys import GreyScale


class Potentials(nn.Module):
    """For each channel, a learned function of its responses: FRAME's potentials as a layer.

    It is linear between the centres of the bins, and constant beyond them. It maps
    `(batch, channels, H, W)` responses to energies of the same shape.

    Args:
        bins: A range of bins for each channel.
        values: The `(channels, bins)` potentials to begin with; by default zeros.

    Examples:
        >>> layer = Potentials(Histogram(0.0, 2.0, bins=2), torch.tensor([[1.0, 3.0]]))
        >>> layer(torch.tensor([[[[0.0, 1.0, 1.5]]]])).tolist()
        [[[[1.0, 2.0, 3.0]]]]
    """

    def __init__(self, bins: Histogram, values: Tensor | None = None) -> None:
        super().__init__()
        values = bins.used * 0.0 if values is None else torch.as_tensor(values)
        if values.shape != bins.used.shape or not values.isfinite().all():
            raise InputError(f"Give finite potentials in the shape {tuple(bins.used.shape)}.")
        self.bins, self.values = bins, nn.Parameter(values.detach().to(bins.low, copy=True))

    def forward(self, responses: Tensor) -> Tensor:
        """The energy of each response."""
        if responses.shape[1] != len(self.values):
            raise InputError(
                f"There are {responses.shape[1]} channels and {len(self.values)} ranges of bins; "
                "give a range for each channel."
            )
        last, tables = self.bins.bins[:, None] - 1, self.values.expand(len(responses), -1, -1)
        places = (responses.flatten(2) - self.bins.low[:, None]) / self.bins.width[:, None] - 0.5
        below = places.detach().floor().nan_to_num(0).clamp(-1, self.bins.most_bins)
        left, right = (tables.gather(2, clamped(below + step, last)) for step in (0, 1))
        return left.lerp(right, (places - below).to(tables)).view_as(responses)


class SoftField(nn.Module):
    """Maps greys to levels, and sums the terms of its `branches`: one for each shape of kernel."""

    knots: Tensor

    def __init__(self, greys: GreyScale, branches: list[nn.Module]) -> None:
        super().__init__()
        self.register_buffer("knots", greys(torch.arange(greys.levels, device=greys.span.device)))
        self.branches = nn.ModuleList(branches)

    def forward(self, greys: Tensor) -> Tensor:
        below = torch.bucketize(greys.detach().contiguous(), self.knots[1:-1])
        levels = below + (greys - self.knots[below]) / self.knots.diff()[below]
        maps = [branch(levels).sum(1) for branch in self.branches]
        # On a torus it does not matter at which corner of the common window a small filter lies.
        rows, columns = (min(each.shape[dim] for each in maps) for dim in (1, 2))
        return torch.stack([each[:, :rows, :columns] for each in maps], 1)


class Amplitudes(nn.Module):
    """The amplitude of each two channels, which are a spectrum analyser's parts."""

    def forward(self, parts: Tensor) -> Tensor:
        return (parts.unflatten(1, (-1, 2)).square().sum(2) + 1e-12).sqrt()


class PairPotentials(nn.Module):
    """A `(levels, levels)` table for each two channels, interpolated bilinearly."""

    def __init__(self, tables: Tensor) -> None:
        super().__init__()
        self.values = nn.Parameter(tables.clone())

    def forward(self, pairs: Tensor) -> Tensor:
        levels = torch.arange(self.values.shape[1], device=pairs.device)
        weights = (1 - (pairs[..., None].clamp(0, len(levels) - 1) - levels).abs()).clamp(min=0)
        return torch.einsum("bkyxi,kij,bkyxj->bkyx", weights[:, ::2], self.values, weights[:, 1::2])


def branches(
    kernels: list[Tensor], bins: Histogram, potentials: Tensor, first_table: int | None, levels: int
) -> list[nn.Module]:
    """Convolutions with their potentials. From `first_table` on, filters are co-occurrences."""

    def kind(k: int) -> tuple[bool, tuple[int, ...]]:
        return first_table is not None and k >= first_table, tuple(kernels[k].shape)

    found: list[nn.Module] = []
    for (joint, (parts, *window)), group in groupby(sorted(range(len(kernels)), key=kind), kind):
        numbers = list(group)
        taps = torch.cat([kernels[k].detach() for k in numbers])[:, None]
        if joint:
            taps = torch.cat([taps == levels, taps == 1], 1).flatten(0, 1)[:, None].to(taps)
            after: list[nn.Module] = [PairPotentials(potentials[numbers].view(-1, levels, levels))]
        else:
            chosen = bins.subset(numbers)
            after = [Amplitudes()] if parts == 2 else []
            after.append(Potentials(chosen, potentials[numbers, : chosen.most_bins]))
        layer = nn.Conv2d(1, len(taps), (window[0], window[1]), bias=False, device="meta")
        layer.weight = nn.Parameter(taps)
        found.append(nn.Sequential(layer, *after))
    return found


def smoothed(potentials: Tensor, bins: Histogram) -> Tensor:
    """Each filter's potentials under [1, 2, 1] / 4, with its end bins repeated."""
    places = torch.arange(bins.most_bins, device=potentials.device)
    padded = potentials.gather(1, clamped(functional.pad(places, (1, 0)), bins.bins[:, None] - 1))
    padded = torch.cat([padded, padded[:, -1:]], 1)
    return (padded[:, :-2] + 2 * padded[:, 1:-1] + padded[:, 2:]) / 4
