"""Histograms of batched filter responses."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn

from texgibbs.errors import InputError

Numbers = float | Sequence[float] | Tensor


class Histogram(nn.Module):
    """Equal bins from `low` to `high` for each channel; the end bins take all that lies beyond.

    Each argument is one number, or one for each channel. Channels with fewer bins than others are
    padded with zeros. With `softness` above 0 a value within `softness / 2` bins of an edge is
    shared linearly between the two sides, which makes the result differentiable.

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
        if not ((highs - lows).isfinite() & (highs > lows)).all():
            raise InputError("A histogram's range is empty or not finite; give low < high.")
        if counts.is_floating_point() or (counts < 1).any():
            raise InputError(f"bins is {bins!r}; give whole numbers of at least 1.")
        if not 0 <= softness <= 1:
            raise InputError(f"softness is {softness!r}; give 0 for hard bins, or up to 1.")
        self.register_buffer("low", lows.float().clone())
        self.register_buffer("high", highs.float().clone())
        self.register_buffer("bins", counts.long().clone())
        self.most_bins = int(counts.max())
        self.softness = softness

    @classmethod
    def restore(cls, state: Mapping[str, Tensor], prefix: str) -> "Histogram":
        """The hard bins that a `state_dict` holds under `prefix`."""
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
        """A new module for the channels at `indices`."""
        at = list(indices)
        return Histogram(self.low[at], self.high[at], self.bins[at], softness=self.softness)

    def forward(self, responses: Tensor, weights: Tensor | None = None) -> Tensor:
        """`(batch, channels, ...)` → `(batch, channels, most_bins)`, each summing to 1.

        `weights`, such as a mask of the places that count, broadcasts against `responses`.
        """
        if responses.ndim < 3 or len(self.low) not in (1, responses.shape[1]):
            raise InputError(
                f"The responses have shape {tuple(responses.shape)}; "
                f"give (batch, {len(self.low)}, ...)."
            )
        position = (responses.flatten(2) - self.low[:, None]) / self.width[:, None]
        if weights is None:
            mass = position.new_ones(()).expand_as(position)
        else:
            mass = weights.to(position.dtype).expand_as(responses).flatten(2)
        last = self.bins[:, None] - 1
        if self.softness == 0:
            shares = [(position.detach().floor(), mass)]
        else:
            edge = position.detach().round()
            above = ((position - edge) / self.softness + 0.5).clamp(0, 1)
            shares = [(edge - 1, mass * (1 - above)), (edge, mass * above)]
        counts = sum(
            tally(index.nan_to_num().clamp(min=0).minimum(last).long(), self.most_bins, share)
            for index, share in shares
        )
        assert isinstance(counts, Tensor)
        return counts / counts.sum(-1, keepdim=True)


def tally(indices: Tensor, bins: int, weights: Tensor | None = None) -> Tensor:
    """Count `(..., values)` bin indices into `(..., bins)`, without waiting for the device."""
    if weights is None:
        weights = indices.new_ones(()).expand_as(indices)
    return weights.new_zeros(*indices.shape[:-1], bins).scatter_add(-1, indices, weights)
