"""What every method returns, how that is judged, and the choices that they share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from texgibbs.errors import require_size
from texgibbs.misfit import OBSERVED, Misfit


@dataclass(frozen=True, eq=False)
class Synthesis:
    """What a fit returns.

    Args:
        model: The fitted `TextureModel`.
        images: The `(samples, channels, H, W)` pictures in [0, 1] that the fit ended with.
        exemplar: The picture as the model saw it, if there was one.
        converged: Whether all `misfits` are within their limits.
        backend: What ran the sweeps.
        figures: What else the method measured.
        misfits: How far the first image is from the statistics, and each from the evidence.
    """

    model: Any
    images: Tensor
    exemplar: Tensor | None
    converged: bool
    backend: str
    figures: dict[str, Any] = field(default_factory=dict)
    misfits: Sequence[Misfit] = ()

    def plot(self, names: Sequence[str] | None = None, figure: Any = None) -> Any:
        """The model's `plot`, with the histograms of the first image."""
        return self.model.plot(self.images, names, figure)


def judge(
    model: Any,
    images: Tensor,
    misfits: Sequence[Misfit],
    *,
    exemplar: Tensor | None = None,
    backend: str = "torch",
    **figures: Any,
) -> Synthesis:
    """The result, given what its statistics and its evidence report."""
    for each in misfits:
        if each.name == OBSERVED:
            figures |= {"misfit": each.values[0], "misfits": each.values}
    converged = all(each.met for each in misfits)
    return Synthesis(model, images, exemplar, converged, backend, figures, misfits)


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
