"""Histograms of batched filter responses."""

from collections.abc import Iterable, Mapping, Sequence

import torch
from torch import Tensor, nn

from texgibbs.devices import index_add, upload
from texgibbs.errors import InputError

Numbers = float | Sequence[float] | Tensor


class Histogram(nn.Module):
    """Equal bins for each channel. The end bins take all that lies beyond.

    Channels with fewer bins than others are padded with zeros.

    Args:
        low: The lower end; one number, or one for each channel.
        high: The upper end; one number, or one for each channel.
        bins: How many bins; one number, or one for each channel.
        softness: From 0 to 1. A value within half this many bins of an edge is shared linearly
            between the two sides, which makes the result differentiable.

    Raises:
        InputError: A range is empty, the lengths differ, or a number is out of range.

    Examples:
        >>> Histogram(0.0, 1.0, bins=2)(torch.tensor([[[0.1, 0.2, 0.3, 0.9]]]))
        tensor([[[0.7500, 0.2500]]])
    """

    low: Tensor
    high: Tensor
    bins: Tensor

    def __init__(
        self, low: Numbers, high: Numbers, bins: Numbers = 16, *, softness: float = 0.0
    ) -> None:
        super().__init__()
        given = [torch.atleast_1d(torch.as_tensor(each)).detach() for each in (low, high, bins)]
        try:
            lows, highs, counts = torch.broadcast_tensors(*(t.to(given[0].device) for t in given))
        except RuntimeError:
            raise InputError("low, high and bins differ in length; give one a channel.") from None
        valid = ((highs - lows).isfinite() & (highs > lows)).all()
        valid, fewest, most = torch.stack([valid.to(counts), counts.min(), counts.max()]).tolist()
        if not valid:
            raise InputError("A histogram's range is empty or not finite; give low < high.")
        if counts.is_floating_point() or fewest < 1:
            raise InputError(f"bins is {bins!r}; give whole numbers of at least 1.")
        if not 0 <= softness <= 1:
            raise InputError(f"softness is {softness!r}; give 0 for hard bins, or up to 1.")
        self.register_buffer("low", lows.float().clone())
        self.register_buffer("high", highs.float().clone())
        self.register_buffer("bins", counts.long().clone())
        self.most_bins = int(most)
        self.softness = softness

    @classmethod
    def restore(cls, state: Mapping[str, Tensor], prefix: str) -> "Histogram":
        """Rebuild hard bins from those keys of a `state_dict` that start with `prefix`."""
        return cls(*(state[prefix + key] for key in ("low", "high", "bins")))

    @property
    def width(self) -> Tensor:
        """The width of a bin, for each channel."""
        return (self.high - self.low) / self.bins

    @property
    def used(self) -> Tensor:
        """`(channels, most_bins)`: false on the padding."""
        return torch.arange(self.most_bins, device=self.bins.device) < self.bins[:, None]

    def edges(self, channel: int) -> Tensor:
        """The `bins + 1` edges of one channel."""
        steps = torch.arange(int(self.bins[channel]) + 1, device=self.low.device)
        return self.low[channel] + self.width[channel] * steps

    def subset(self, indices: Sequence[int]) -> "Histogram":
        """A new module of those channels, in that order."""
        at = upload(torch.tensor(list(indices)), self.low.device)
        return Histogram(self.low[at], self.high[at], self.bins[at], softness=self.softness)

    def forward(self, responses: Tensor, weights: Tensor | None = None) -> Tensor:
        """Count responses.

        Args:
            responses: `(batch, channels, ...)`.
            weights: They broadcast against `responses`; a mask of the places that count, say.

        Returns:
            `(batch, channels, most_bins)`, each row summing to 1. A row is NaN if a value that
            counts is.

        Raises:
            InputError: The number of channels is wrong.
        """
        if responses.ndim < 3 or len(self.low) not in (1, responses.shape[1]):
            raise InputError(
                f"The responses have shape {tuple(responses.shape)}; "
                f"give (batch, {len(self.low)}, ...)."
            )
        return self.of_channels(responses, slice(None), weights)

    def of_channels(
        self, responses: Tensor, channels: slice, weights: Tensor | None = None
    ) -> Tensor:
        """As `forward`, for the responses of those `channels` alone."""
        position = (responses.flatten(2) - self.low[channels, None]) / self.width[channels, None]
        mass = None if weights is None else weights.expand_as(responses).flatten(2)
        unknown = position.isnan() if mass is None else position.isnan() & (mass != 0)
        position = position.nan_to_num().clamp(-1, self.most_bins + 1)
        # Float32 stops counting at 2**24. Apple GPUs have nothing wider.
        wide = torch.float32 if position.device.type == "mps" else torch.float64
        mass = None if mass is None else mass.to(wide)
        last = self.bins[channels, None] - 1
        if self.softness == 0:
            counts = tally(clamped(position.detach().floor(), last), self.most_bins, mass)
        else:
            edge = position.detach().round()
            above = ((position - edge) / self.softness + 0.5).clamp(0, 1).to(wide)
            below, above = (
                (1 - above, above) if mass is None else (mass * (1 - above), mass * above)
            )
            counts = tally(clamped(edge - 1, last), self.most_bins, below)
            counts = counts + tally(clamped(edge, last), self.most_bins, above)
        shares = (counts / counts.sum(-1, keepdim=True)).to(position.dtype)
        return shares.masked_fill(unknown.any(-1, keepdim=True), torch.nan)


def tally(indices: Tensor, bins: int, weights: Tensor | None = None) -> Tensor:
    """Count `(..., values)` bin indices into `(..., bins)`, without waiting for the device."""
    if weights is None:
        weights = indices.new_ones(()).expand_as(indices)
    counts = weights.new_zeros(*indices.shape[:-1], bins)
    if not (weights.is_cuda and weights.is_floating_point()):
        return counts.scatter_add(-1, indices, weights)
    firsts = torch.arange(0, counts.numel(), bins, device=counts.device)
    cells = indices + firsts.view(*indices.shape[:-1], 1)
    return index_add(counts.flatten(), 0, cells.flatten(), weights.flatten()).view_as(counts)


def clamped(indices: Tensor, last: Tensor | int) -> Tensor:
    """Bin numbers as int64, with all that lies beyond the ends put into the end bins."""
    return indices.clamp(min=0).clamp(max=last).long()


def count_maps(bin_maps: Iterable[Tensor], bins: int) -> Tensor:
    """One `(batch, ...)` map of bins for each filter → `(batch, filters, bins)` counts."""
    return torch.stack([tally(each.flatten(1).long(), bins) for each in bin_maps], 1)
