"""Between pictures in [0, 1] and the integer levels of a discrete model."""

import torch
from torch import Tensor, nn

from texgibbs.errors import InputError, require_count

LUMA = (0.299, 0.587, 0.114)  # ITU-R BT.601


class GreyScale(nn.Module):
    """`levels` evenly spaced greys from `darkest` to `brightest`.

    For a signal, `units` holds the values that black and white stand for; otherwise None.
    """

    span: Tensor

    def __init__(self, levels: int, darkest: float = 0.0, brightest: float = 1.0) -> None:
        super().__init__()
        self.levels = require_count("levels", levels, 2, 256)
        if not darkest < brightest:
            raise InputError("The grey scale is empty; give darkest < brightest.")
        self.register_buffer("span", torch.tensor([darkest, brightest], dtype=torch.float32))
        self.units: tuple[float, float] | None = None

    @classmethod
    def fit(cls, images: Tensor, levels: int) -> "GreyScale":
        """The scale with the least squared error on `images`, by Lloyd's iteration.

        Spanning the whole range instead would spend levels on a few stray pixels.
        """
        require_count("levels", levels, 2, 256)
        values, counts = to_grey(images).cpu().double().unique(return_counts=True)
        if len(values) < 2:
            raise InputError("The image is one flat grey; give a picture of a texture.")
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
        return cls(levels, float(grey.min()), float(grey.max()))

    def extra_repr(self) -> str:
        return f"levels={self.levels}"

    @property
    def step(self) -> Tensor:
        """The difference between neighbouring greys."""
        return (self.span[1] - self.span[0]) / (self.levels - 1)

    def quantise(self, images: Tensor) -> Tensor:
        """Float images → `(batch, 1, H, W)` uint8 levels. Integer images are levels already."""
        if images.is_floating_point():
            steps = (to_grey(images) - self.span[0]) / self.step
            return steps.round().clamp(0, self.levels - 1).to(torch.uint8)
        if images.ndim != 4 or images.shape[1] != 1:
            raise InputError(f"The levels have shape {tuple(images.shape)}; give (batch, 1, H, W).")
        if int(images.min()) < 0 or int(images.max()) >= self.levels:
            raise InputError(
                f"Integer images must hold levels from 0 to {self.levels - 1}; "
                "give a picture as floats in [0, 1]."
            )
        return images.to(torch.uint8)

    def to_signal(self, images: Tensor) -> Tensor:
        """`(batch, 1, 1, length)` images → `(batch, length)` values in the signal's own units."""
        low, high = self.units or (0.0, 1.0)
        return low + (high - low) * images[:, 0, 0].double().cpu()

    def forward(self, levels: Tensor) -> Tensor:
        """Integer levels → floats in [0, 1]."""
        return (self.span[0] + self.step * levels).clamp(0, 1)


def from_signal(values: Tensor) -> tuple[Tensor, float, float]:
    """`(length,)` values → a picture one row high, and the values that black and white mean."""
    if values.ndim != 1 or not values.isfinite().all():
        raise InputError("A signal is one row of numbers, without NaNs.")
    low, high = float(values.min()), float(values.max())
    if low == high:
        raise InputError("The signal is flat; give one that varies.")
    return ((values.double() - low) / (high - low)).float().view(1, 1, 1, -1), low, high


def to_grey(images: Tensor) -> Tensor:
    """`(batch, 1 or 3, H, W)` → `(batch, 1, H, W)`."""
    if images.ndim != 4 or images.shape[1] not in (1, 3) or images.numel() == 0:
        raise InputError(
            f"The image has shape {tuple(images.shape)}; give (batch, 1 or 3, height, width)."
        )
    if images.shape[1] == 1:
        return images
    return (images * images.new_tensor(LUMA).view(3, 1, 1)).sum(1, keepdim=True)


def opponent(images: Tensor) -> Tensor:
    """Colour as luminance, red against green, and yellow against blue. Grey stays grey."""
    if images.shape[1] == 1:
        return images
    red, green, blue = images.split(1, 1)
    return torch.cat([to_grey(images), red - green, (red + green) / 2 - blue], 1)


def bits_needed(image: Tensor) -> int:
    """16 if there are values between the 256 of an 8-bit file, and otherwise 8."""
    return 16 if ((image * 255).round() - image * 255).abs().max() > 1e-3 else 8


def check_values(images: Tensor) -> None:
    """Raise an `InputError` unless `images` are pictures."""
    to_grey(images)
    if not images.is_floating_point() or not ((images > -1e-4) & (images < 1 + 1e-4)).all():
        raise InputError("The image must hold floats in [0, 1], without NaNs; rescale it.")


def check_picture(images: Tensor) -> None:
    """Raise an `InputError` unless `images` are pictures that a model can be fitted to."""
    check_values(images)
    if (images.amax((0, 2, 3)) == images.amin((0, 2, 3))).all():
        raise InputError("The image is one flat colour; give a picture of a texture.")


def choose_levels(images: Tensor, levels: int | None, usual: int) -> int:
    """`levels` if given; otherwise `usual`, or 2 for a two-valued picture."""
    if levels is not None:
        return require_count("levels", levels, 2, 256)
    return 2 if len(to_grey(images).unique()) <= 2 else usual
