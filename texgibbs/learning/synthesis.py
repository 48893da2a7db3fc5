"""What every method returns, and the choices that they share."""

from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from texgibbs.errors import require_size


@dataclass(frozen=True, eq=False)
class Synthesis:
    """What a fit returns.

    Args:
        model: The fitted `TextureModel`.
        images: The `(samples, channels, H, W)` pictures in [0, 1] that the fit ended with.
        exemplar: The picture as the model saw it, if there was one.
        converged: Whether the first image met the method's tolerance.
        backend: What ran the sweeps.
        figures: What else the method measured.
    """

    model: Any
    images: Tensor
    exemplar: Tensor | None
    converged: bool
    backend: str
    figures: dict[str, Any] = field(default_factory=dict)


def output_size(size: Any, exemplar: Tensor, longest: int) -> tuple[int, int]:
    """`size`, or else the exemplar's, cut to about `longest` pixels a side."""
    return capped(exemplar.shape[2:], longest) if size is None else require_size(size)


def capped(size: Any, longest: int) -> tuple[int, int]:
    """`size` if it holds at most `longest`² pixels, or else a smaller one that does."""
    height, width = size
    if height * width <= longest**2:
        return height, width
    short = min(height, width, longest)
    return (short, longest**2 // short) if height <= width else (longest**2 // short, short)
