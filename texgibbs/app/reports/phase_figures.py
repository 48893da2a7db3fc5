"""The report of a run that makes phases: slices, a cut-away cube, curves and a table."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.app.reports.cube import show_cube
from texgibbs.app.reports.figures import figure, show_scales
from texgibbs.app.reports.transport import Transport, finite
from texgibbs.evidence.measurements import Measurements
from texgibbs.evidence.scans import scan_of_labels
from texgibbs.phases import Descriptors
from texgibbs.pictures.labels import PhaseValues

SHOWN = 512  # sites a side


@dataclass(frozen=True)
class Measured:
    """The exemplars or the result, with each phase's figures."""

    name: str
    labels: list[NDArray]
    descriptors: list[Descriptors]
    sizes: list[tuple[NDArray, NDArray]]
    transport: Transport | None

    def figures(self, unit: str = "") -> dict[str, Any]:
        """For metrics.json."""
        keys = "fraction", "surface", "specific_surface", "largest"
        found: dict[str, Any] = {k: [float(getattr(d, k)) for d in self.descriptors] for k in keys}
        found["correlation_lengths"] = [finite(d.correlation_lengths) for d in self.descriptors]
        found["radii"] = self.sizes[0][0].tolist()
        found["size_distribution"] = [shares.tolist() for _, shares in self.sizes]
        return found | (self.transport.figures(unit) if self.transport else {})


def table(sides: list[Measured], values: PhaseValues) -> list[list[str]]:
    """A header, and a row for each phase. A cell has each side's figure in turn."""
    rows = [["phase", "fraction", "surface", "largest piece", "tortuosity"]]
    for phase, name in enumerate(values.names):
        own = [side.descriptors[phase] for side in sides]
        keys = "fraction", "surface", "largest"
        cells = [", ".join(f"{getattr(each, key):.3f}" for each in own) for key in keys]
        found = [s.transport if s.transport and s.transport.phase == phase else None for s in sides]
        factors = ", ".join(
            f"{each.tortuosity:.2f}" if each and max(each.tortuosities) < math.inf else "–"
            for each in found
        )
        rows.append([name, *cells, factors if any(found) else ""])
    return rows


def phase_report(
    path: Path, sides: list[Measured], values: PhaseValues, scales: dict[str, Tensor]
) -> None:
    """Pictures above, and the descriptors below."""
    heights = [4.6 if sides[-1].labels[0].ndim == 2 else 3.2, 1.9, 3.2]
    with figure(path, 14, sum(heights), "none") as drawn:
        top, middle, bottom = drawn.subfigures(3, 1, height_ratios=heights)
        top.subplotpars.update(0.03, 0.03, 0.99, 0.88, 0.05)  # all subfigures share these
        show_structures(top, sides, values.colours, values.spacing_of(3))
        show_scales(middle, scales)
        grid = {"width_ratios": (1, 1, 1, 2.2), "bottom": 0.15, "wspace": 0.15}
        first, second, sizes, third = bottom.subplots(1, 4, gridspec_kw=grid)
        for axes, key in (first, "two_point"), (second, "lineal_path"):
            for phase, name in enumerate(values.names):
                for side in sides:
                    own = side.descriptors[phase]
                    distances, curve = _mean_curve(getattr(own, key), own.spacing)
                    style = {"label": name} if side is sides[-1] else {"linestyle": "--"}
                    axes.plot(distances, curve, color=f"C{phase}", **style)
            dashed = " (dashed: exemplar)" if len(sides) > 1 else ""
            axes.set(
                title=key.replace("_", "-") + dashed,
                xlabel=f"distance {values.unit}",
                ylim=(0, None),
            )
        for side in sides:
            for phase, (radii, shares) in enumerate(side.sizes):
                sizes.plot(radii, shares, "-" if side is sides[-1] else "--", color=f"C{phase}")
        sizes.set(title="share that balls can cover", xlabel=f"radius {values.unit}", ylim=(0, 1))
        second.legend(title="phase")
        header, *rows = table(sides, values)
        cells = third.table(rows, colLabels=header, loc="center", cellLoc="center")
        cells.auto_set_font_size(False)
        cells.scale(1, 1.4)
        third.set_title(", ".join(side.name for side in sides))
        third.set_axis_off()


def _mean_curve(curves: NDArray, spacing: NDArray) -> tuple[NDArray, NDArray]:
    """Distances, and the mean over the axes at each. It ends where an axis does."""
    lags = np.arange(curves.shape[1])
    pairs = zip(spacing, curves, strict=True)
    along = [np.interp(lags * min(spacing), lags * step, curve) for step, curve in pairs]
    return lags * min(spacing), np.mean(along, 0)


def show_structures(
    area: Any, sides: list[Measured], colours: NDArray, spacing: Any = None
) -> None:
    """An exemplar's slice, the result's slices and, of a volume, a cube. All at one scale."""
    made, pictures = sides[-1].labels[0], {}
    if len(sides) > 1:
        first = sides[0].labels[0]
        pictures["exemplar"] = first if first.ndim == 2 else first[len(first) // 2]
    for axis, plane in enumerate(("xy", "xz", "yz") if made.ndim == 3 else ()):
        pictures[f"slice in {plane}"] = made.take(made.shape[axis] // 2, axis)
    if made.ndim == 2:
        pictures["synthesis"] = made
    steps = np.array(spacing or (1, 1, 1)) / min(spacing or [1])
    side = min(SHOWN, max(made.shape * steps[-made.ndim :]))
    panels = area.subplots(1, len(pictures) + (made.ndim == 3), squeeze=False)[0]
    for axes, (title, labels) in zip(panels, pictures.items(), strict=False):
        shown = colours[labels[:SHOWN, :SHOWN]]
        height, width = (
            shown.shape[:2] * steps[{"xz": [0, 2], "yz": [0, 1]}.get(title[-2:], [1, 2])]
        )
        axes.imshow(shown, interpolation="nearest", extent=(0, width, height, 0))
        axes.set(title=title, xticks=[], yticks=[], xlim=(0, side), ylim=(side, 0))
        axes.spines[:].set_visible(False)
    if made.ndim == 3:
        show_cube(panels[-1], made, steps, colours.__getitem__)


def measurement_pictures(measured: Measurements, samples: NDArray) -> dict[str, Tensor]:
    """The scan, a sample, the residual and the probability, in the middle slice of a volume."""

    def mid(values: Any) -> Any:
        return values[len(values) // 2] if samples.ndim == 4 else values

    def shown(values: Any) -> Tensor:
        plane = torch.as_tensor(values if values.ndim == 2 else mid(values))
        plane = plane.cpu().float().nan_to_num(0)[None, None]
        return torch.nn.functional.interpolate(plane, samples.shape[-2:])[..., :SHOWN, :SHOWN]

    middle = samples if samples.ndim == 3 else samples[:, samples.shape[1] // 2]
    pictures, sample = {}, {"a sample": shown(middle[0] / max(1, middle.max()))}
    if measured.chances:
        pictures["given chance of the first phase"] = shown(measured.chances.values[0])
    if scan := measured.scan:
        predicted = scan_of_labels(scan, torch.from_numpy(samples[:1]))
        residuals = scan.residuals(predicted)[0, 0] / (scan.noise or 1)
        least, contrast = measured.greys[:, 0].min(), np.ptp(measured.greys[:, 0].tolist())
        assert measured.source is not None
        given = (
            mid(measured.source.values).mean(-1) if len(scan.values) == 1 else mid(scan.values[0])
        )
        pictures["scan"] = shown((torch.as_tensor(given).to(least) - least) / contrast).clamp(0, 1)
        if measured.calibration and (found := measured.calibration.background):
            removed = given - found.removed_from(given.astype(np.float32), len(scan.seen) // 2)
            pictures["background, ±½ contrast"] = shown(0.5 + removed / contrast).clamp(0, 1)
        if measured.outside is not None:
            pictures["outside"] = shown(measured.outside)
            sample["a sample"] = sample["a sample"].where(pictures["outside"] == 0, 0.5)
        sample["residual, ±3 noise"] = shown(0.5 + residuals / 6).clamp(0, 1)
    if len(samples) > 1:
        sample["chance of the first phase"] = shown((middle == 0).mean(0))
    return pictures | sample
