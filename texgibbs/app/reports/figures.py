"""The parts that report pictures are made of."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from torch import Tensor

from texgibbs.files import replacing
from texgibbs.filters.kernels import Filter
from texgibbs.models.curves import (
    OBSERVED,
    SYNTHESISED,
    Curve,
    coloured,
    draw_histograms,
    draw_potentials,
)
from texgibbs.pictures.greys import stretched

if TYPE_CHECKING:
    from texgibbs.perception import Discrimination  # it takes a second to import

PER_ROW, MAX_ROWS = 16, 4
TILE = 66  # pixels a side, for a filter in TensorBoard
STRIP = 1.35  # the height of a row of kernels or curves, which are 1 high
# Names of files and filters are text, whatever dollar signs they hold.
STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.titley": 1.0,  # placing a title automatically lays out every tick, shown or not
    "axes.spines.top": False,
    "axes.spines.right": False,
}


@contextmanager
def figure(path: Path, width: float, height: float, layout: str = "constrained") -> Iterator[Any]:
    """Yield a figure of that many inches, and save it.

    An automatic `layout` takes longer than the drawing, so the common reports use `none`.
    """
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawn = Figure((width, height), dpi=100, layout=layout)  # type: ignore[arg-type]
        yield drawn
        with replacing(path) as scratch:
            drawn.savefig(scratch, pil_kwargs={"compress_level": 3})


def show(axes: Axes, image: Tensor, title: str, **style: Any) -> None:
    """Draw the first of `(batch, channel, H, W)` images in [0, 1]; one row becomes a curve."""
    if image.shape[2] > 1 and "vmin" not in style:
        image = stretched(image[:1])
    pixels = image[0].detach().cpu().permute(1, 2, 0).squeeze(2).numpy()
    axes.set_title(title)
    if len(pixels) == 1:
        axes.plot(pixels[0], color="black", linewidth=0.8)
        return
    style = {"cmap": "gray", "vmin": 0, "vmax": 1, **style}
    axes.imshow(pixels if pixels.ndim == 2 else pixels.clip(0, 1), **style)
    axes.set_axis_off()


def show_row(area: Any, pictures: dict[str, Tensor], extra: int = 0) -> list[Axes]:
    """Pictures side by side under their titles, or signals above one another.

    Returns `extra` further, empty panels.
    """
    signals = all(image.shape[2] == 1 for image in pictures.values())
    count = len(pictures) + extra
    panels = list(area.subplots(*((count, 1) if signals else (1, count)), squeeze=False).flat)
    for axes, (title, image) in zip(panels, _at_one_scale(pictures).items(), strict=False):
        show(axes, image, title)
    return panels[len(pictures) :]


def show_scales(area: Any, scales: dict[str, Tensor]) -> None:
    """What each scale ended with, from coarse to fine."""
    panels = area.subplots(1, len(scales), squeeze=False).flat
    for axes, (title, image) in zip(panels, scales.items(), strict=True):
        show(axes, image, title, **({"interpolation": "nearest"} if image.shape[2] < 128 else {}))


def gallery(path: Path, pictures: dict[str, Tensor]) -> None:
    """A figure of titled pictures in a grid, or of signals above one another."""
    signals = all(image.shape[2] == 1 for image in pictures.values())
    columns = 1 if signals else 3 if len(pictures) in (5, 6, 9) else min(4, len(pictures))
    rows = -(-len(pictures) // columns)
    with figure(path, 12, rows * (1.5 if signals else 0.3 + 12 / max(3, columns))) as drawn:
        for place, (title, image) in enumerate(_at_one_scale(pictures).items(), 1):
            show(drawn.add_subplot(rows, columns, place), image, title)


def show_profile(area: Any, result: "Discrimination", title: str) -> None:
    """A stimulus above its gradient profile, with the peaks that give the score."""
    above, below = area.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    show(above, result.image, f"{title}: {result.score:.3f}", vmin=None, vmax=None, aspect="auto")
    below.plot(result.profile, color="black", linewidth=1)
    below.plot(result.peaks, result.profile[result.peaks], "o", color=SYNTHESISED)
    below.plot(result.rivals, result.profile[result.rivals], "o", color=OBSERVED)
    below.set(ylabel="gradient", ylim=(0, None))


def synthesis_report(
    path: Path,
    pictures: dict[str, Tensor],
    panel: Callable[[Axes], None] | None,
    curves: Sequence[Curve],
    scales: dict[str, Tensor],
) -> None:
    """The pictures and their scales, then a column for each filter: its histograms and more."""
    count = min(len(curves), PER_ROW * MAX_ROWS)
    starts, strips = range(0, count, PER_ROW), 2 + any(c.potentials is not None for c in curves)
    columns = max(4, min(count, PER_ROW))
    heights = [4.6] + [2.0] * bool(scales) + [1.05 * strips] * len(starts)
    with figure(path, 14, sum(heights), "none") as drawn:
        top, *rows = drawn.subfigures(len(heights), 1, False, height_ratios=heights).flat
        top.subplotpars.update(0.04, 0.1, 0.99, 0.9, 0.15, 0.3)  # all subfigures share these
        for axes in show_row(top, pictures, int(panel is not None)):
            assert panel is not None
            panel(axes)
        if scales:
            show_scales(rows.pop(0), scales)
        if count < len(curves):
            top.supxlabel(f"The first {count} of {len(curves)} filters", fontsize=9)
        for first, row in zip(starts, rows, strict=True):
            _show_curves(row, curves[first : min(first + PER_ROW, count)], strips, columns)


def _show_curves(area: Any, curves: Sequence[Curve], strips: int, columns: int) -> None:
    """A column for each filter, on one pair of axes: kernel, histograms and potentials."""
    axes, levels = area.add_axes((0.03, 0, 0.965, 1)), [STRIP * k for k in range(strips)][::-1]
    axes.set(xlim=(0, columns), ylim=(-0.1, STRIP * strips), autoscale_on=False)
    for place, curve in enumerate(curves):
        _kernel(axes, place, levels[0], curve, columns)
        edges = np.linspace(0.06, 0.94, len(curve.observed) + 1) + place
        draw_histograms(axes, curve, edges, levels[1])
        if curve.potentials is not None:
            span = draw_potentials(axes, curve, edges, scaled=True)
            axes.text(place + 0.5, 1.05, f"span {span:.2g}", ha="center", fontsize=7)
    labels = "filter", "observed (grey),\nsynthesised", "potential"
    for level, label in zip(levels, labels, strict=False):
        axes.text(0, level + 0.5, label, rotation=90, ha="right", va="center", fontsize=8)
    axes.set_axis_off()


def _at_one_scale(pictures: dict[str, Tensor]) -> dict[str, Tensor]:
    """Crop pictures to their least size, so that their textures are magnified alike."""
    height, width = (min(image.shape[dim] for image in pictures.values()) for dim in (2, 3))
    return {title: image[..., :height, :width] for title, image in pictures.items()}


def _kernel(axes: Axes, place: int, level: float, curve: Curve, columns: int) -> None:
    colours = coloured(curve.kernel)
    height, width = np.array(colours.shape[:2]) / max(colours.shape[:2])
    x, y, across = place + 0.5, level + 0.5, 0.42 * width * columns / PER_ROW
    box = x - across, x + across, y - height / 2, y + height / 2
    axes.imshow(colours, extent=box, aspect="auto", interpolation="nearest")
    axes.text(x, level + 1.08, curve.name[:16], ha="center", fontsize=7)


def filter_sheet(filters: Sequence[tuple[Filter, float]], columns: int = 8) -> np.ndarray:
    """`(H, W, 3)` bytes: filters at one scale, each under its number and its gain."""
    across, down = TILE + 8, TILE + 22
    sheet = Image.new("RGB", (columns * across, -(-len(filters) // columns) * down), "white")
    zoom, pen = TILE // max(max(each.kernel.shape) for each, _ in filters), ImageDraw.Draw(sheet)
    for place, (each, gain) in enumerate(filters):
        x, y = place % columns * across + 4, place // columns * down + 4
        pen.text((x, y), f"{each.name.split()[-1]}: {gain:.3f}", "black")
        taps = coloured(each.kernel).repeat(zoom, 0).repeat(zoom, 1)
        sheet.paste(Image.fromarray(taps), (x, y + 14))
    return np.array(sheet)
