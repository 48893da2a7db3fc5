"""Between pictures in [0, 1] and the integer levels of a discrete model."""

from typing import Any

import torch
from torch import Tensor, nn

from texgibbs import moved
from texgibbs.errors import InputError, require_count, warn
from texgibbs.pictures import signals
from texgibbs.pictures.colour import to_grey
from texgibbs.pictures.greys import MAX_LABELS, OUTLIER_SHARE, bulk_range, warn_if_out_of_range


class GreyScale(nn.Module):
    """A grey for each integer level: evenly spaced, or a few-valued picture's own.

    Args:
        levels: How many, from 2 to 256.
        darkest: The grey of level 0.
        brightest: The grey of the last level.

    Attributes:
        units: For a signal, the values that black and white stand for; otherwise None.

    Raises:
        InputError: `levels` is out of range, or `darkest` is not below `brightest`.
    """

    span: Tensor
    values: Tensor | None

    def __init__(self, levels: int, darkest: float = 0.0, brightest: float = 1.0) -> None:
        super().__init__()
        self.levels = require_count("levels", levels, 2, 256)
        if not darkest < brightest:
            raise InputError("The grey scale is empty; give darkest < brightest.")
        self.register_buffer("span", torch.tensor([darkest, brightest], dtype=torch.float32))
        self.register_buffer("values", None)
        self.units: tuple[float, float] | None = None

    @classmethod
    def _exactly(cls, values: Tensor) -> "GreyScale":
        scale = cls(len(values), float(values[0]), float(values[-1]))
        scale.values = values.float().cpu()
        return scale

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        given = state.get(prefix + "values")
        self.values = None if given is None else self.span.new_zeros(self.levels)
        super()._load_from_state_dict(state, prefix, *rest)

    @classmethod
    def fit(cls, images: Tensor, levels: int) -> "GreyScale":
        """The scale with the least squared error on `images`, by Lloyd's iteration.

        Spanning the whole range instead would spend levels on a few outliers.
        """
        require_count("levels", levels, 2, 256)
        values, counts = to_grey(images).cpu().double().unique(return_counts=True)
        if len(values) < 2:
            raise InputError("The image is one flat grey; give a picture of a texture.")
        if len(values) == levels:
            return cls._exactly(values)
        darkest, step = values[0], (values[-1] - values[0]) / (levels - 1)
        if step < (finest := values.diff().min()) * (1 - 1e-4):
            # Levels finer than the picture's own would leave gaps in its histogram.
            darkest = darkest.clamp(max=1 - finest * (levels - 1))
            if darkest > -1e-4:
                darkest = darkest.clamp(min=0)
                return cls(levels, float(darkest), float(darkest + finest * (levels - 1)))
            darkest = values[0]
        share = counts.double() / counts.sum()
        mean = share @ values
        for _ in range(200):
            level = ((values - darkest) / step).round().clamp(0, levels - 1)
            centred = level - share @ level
            step = share @ (centred * values) / (share @ centred.square())
            darkest = mean - step * (share @ level)
        brightest = darkest + step * (levels - 1)
        return cls(
            levels, float(darkest.clamp(min=values[0])), float(brightest.clamp(max=values[-1]))
        )

    @classmethod
    def spanning(cls, images: Tensor, levels: int) -> "GreyScale":
        """The scale from the darkest pixel to the brightest (Gimel'farb 1999, §2)."""
        grey = to_grey(images)
        if len(values := grey.unique()) == levels:
            return cls._exactly(values)
        return cls(levels, float(grey.min()), float(grey.max()))

    def extra_repr(self) -> str:
        return f"levels={self.levels}"

    @property
    def step(self) -> Tensor:
        """The difference between neighbouring greys."""
        return (self.span[1] - self.span[0]) / (self.levels - 1)

    def quantise(self, images: Tensor) -> Tensor:
        """Round pictures to `(batch, 1, H, W)` uint8 levels. Integer images are levels already."""
        warn_if_out_of_range(images)
        if images.is_floating_point() and self.values is not None:
            halfway = (self.values[1:] + self.values[:-1]) / 2
            return torch.bucketize(to_grey(images).contiguous(), halfway).to(torch.uint8)
        if images.is_floating_point():
            steps = (to_grey(images) - self.span[0]) / self.step
            return steps.round().clamp(0, self.levels - 1).to(torch.uint8)
        if images.ndim != 4 or images.shape[1] != 1:
            raise InputError(f"The levels have shape {tuple(images.shape)}; give (batch, 1, H, W).")
        if not images.is_meta and ((images < 0) | (images > self.levels - 1)).any():
            raise InputError(
                f"Integer images must hold levels from 0 to {self.levels - 1}; "
                "give a picture as floats in [0, 1]."
            )
        return images.to(torch.uint8)

    def to_signal(self, images: Tensor) -> Tensor:
        """Turn `(batch, 1, 1, length)` pictures into `(batch, length)` in the signal's units."""
        return signals.to_signal(images, self.units or (0.0, 1.0))

    def forward(self, levels: Tensor) -> Tensor:
        """Turn integer levels into greys in [0, 1]."""
        if self.values is not None and not levels.is_floating_point():
            return self.values[levels.long()]
        return (self.span[0] + self.step * levels).clamp(0, 1)


def choose_levels(images: Tensor, levels: int | None, usual: int, robust: bool = False) -> int:
    """`levels` if given; otherwise `usual`, or 2 for a two-valued picture.

    If `robust`, a picture with fewer values than that gets one level for each.
    """
    count, signal = len(to_grey(images).unique()), images.shape[2] == 1
    if levels is None:
        return max(2, count) if count <= (usual if robust and not signal else 2) else usual
    require_count("levels", levels, 2, 256)
    if robust and not signal and 2 <= count < min(levels, MAX_LABELS + 1):
        warn(f"The image has only {count} values, so it gets {count} levels, not {levels}.")
        return count
    return levels


def require_spread(greys: GreyScale, images: Tensor) -> None:
    """Raise an `InputError` if the scale puts a many-valued picture all but wholly on one level."""
    counts = greys.quantise(images).flatten().bincount()
    if greys.values is None and counts.max() > (1 - 2 * OUTLIER_SHARE) * counts.sum():
        low, high = bulk_range(images)
        if low < high:
            raise InputError(
                f"Nearly all of the image falls on one of its {greys.levels} grey levels, as a few "
                "pixels lie far from the rest. Clip or crop them, or use experiment=spectral."
            )


__getattr__ = moved.forwarder(__name__)
