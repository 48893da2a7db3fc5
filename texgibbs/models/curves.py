"""A model's filters, histograms and potentials, and their drawing by matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.errors import InputError, require_choice

OBSERVED, SYNTHESISED = "#b8b8b8", "#c2410c"
SHOWN = 6  # filters in a figure, unless they are named


@dataclass(frozen=True, eq=False)
class Curve:
    """One filter's kernel, a value for each of its bins, and the bins' edges."""

    name: str
    kernel: Tensor
    observed: Tensor
    synthesised: Tensor
    potentials: Tensor | None = None
    edges: Tensor | None = None

    def without_potentials(self) -> "Curve":
        return replace(self, potentials=None)


def plot_curves(
    curves: Sequence[Curve], names: Sequence[str] | None, figure: Any, sample: bool = True
) -> Any:
    """`TextureModel.plot`. The synthesised histograms are left out unless there was a `sample`."""
    from matplotlib import pyplot

    known = {each.name: each for each in curves}
    names = list(known)[:SHOWN] if names is None else [names] if isinstance(names, str) else names
    if not (curves := [known[require_choice("A filter", name, known)] for name in names]):
        raise InputError("There are no filters to draw; give some of the model's names.")
    rows = 2 + any(each.potentials is not None for each in curves)
    if figure is None:
        figure = pyplot.figure(figsize=(0.6 + 2 * len(curves), 1.8 * rows), layout="constrained")
    grid = figure.subplots(rows, len(curves), squeeze=False)
    for curve, (top, middle, *below) in zip(curves, grid.T, strict=True):
        edges = np.arange(len(curve.observed) + 1) if curve.edges is None else _array(curve.edges)
        top.imshow(coloured(curve.kernel), interpolation="nearest")
        top.set_title(curve.name, parse_math=False)
        top.set(xticks=[], yticks=[], xlabel="{}×{} taps".format(*curve.kernel.shape[1:]))
        draw_histograms(middle, curve, edges, sample=sample)
        for axes in below:
            draw_potentials(axes, curve, edges)
        for axes in middle, *below:
            axes.set_xlabel("bin" if curve.edges is None else "response")
    for axes, label in zip(grid[1:, 0], ("frequency", "potential (nats)"), strict=False):
        axes.set_ylabel(label)
    grid[1, 0].legend(fontsize="x-small", frameon=False)
    return figure


def draw_histograms(
    axes: Any, curve: Curve, edges: NDArray, base: float | None = None, sample: bool = True
) -> None:
    """The exemplar's and the sample's; with a `base`, scaled to a height of 1 above that."""
    wanted, got = _array(curve.observed), _array(curve.synthesised)
    scale = 1 if base is None else max(wanted.max(), got.max())
    xs, ys = edges.repeat(2), [np.pad(e.repeat(2), 1) / scale + (base or 0) for e in (wanted, got)]
    axes.fill(xs, ys[0], color=OBSERVED, linewidth=0, label="exemplar")
    if sample:
        axes.plot(xs, ys[1], color=SYNTHESISED, linewidth=1, label="sample")


def draw_potentials(axes: Any, curve: Curve, edges: NDArray, scaled: bool = False) -> float:
    """Above their least, and if `scaled` up to 1. Returns their span."""
    assert curve.potentials is not None
    values = _array(finite_potentials(curve.potentials))
    span = float(np.ptp(values))
    heights = (values - values.min()) / (span if scaled and span else 1)
    axes.plot(edges.repeat(2)[1:-1], heights.repeat(2), color="black", linewidth=1)
    return span


def finite_potentials(potentials: Tensor) -> Tensor:
    """Potentials with the infinite ones set a little above the rest."""
    return potentials.clamp(max=potentials[potentials.isfinite()].max() + 1)


@cache
def _red_and_blue() -> Any:
    from matplotlib import colormaps

    return colormaps["RdBu_r"]  # each such look-up would compute its table anew


def coloured(kernel: Tensor) -> NDArray:
    """RGBA bytes: positive taps are red, and negative ones blue."""
    taps = _array(kernel[0])
    return _red_and_blue()(0.5 + taps / (2 * np.abs(taps).max() or 1), bytes=True)


def _array(values: Tensor) -> NDArray:
    return values.detach().cpu().float().numpy()
