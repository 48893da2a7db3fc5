"""From a fit's exemplars to numbered phases at one spacing, with the sites that do not count."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.errors import InputError, warn
from texgibbs.matching.joint.sections import planes_of
from texgibbs.models.exemplars import Exemplars
from texgibbs.models.patterns import PLANES
from texgibbs.phases.reconstruction.labelling import labelled
from texgibbs.phases.reconstruction.spacing import check_planes, choose_spacing, resized
from texgibbs.pictures.ignoring import ignored_sites, mask_for
from texgibbs.pictures.labels import LabelArray, PhaseValues, as_label_arrays
from texgibbs.pictures.lengths import as_lengths, checked_unit, unit_ratio
from texgibbs.pictures.masks import check_hole

MIN_SIDE = 8  # of a section; a stack with fewer slices is that many sections
Part = tuple[NDArray, NDArray | None]


@dataclass(frozen=True, eq=False)
class Specimen:
    """Each exemplar's labels and its hole, which is true on the sites that do not count.

    If `by_plane`, they are the sections of xy, xz and yz.
    """

    parts: list[Part]
    values: PhaseValues
    by_plane: bool
    device: torch.device

    @classmethod
    def of(
        cls,
        exemplar: Any,
        planes: Any,
        mask: Any,
        ignore: Any,
        levels: int | None,
        spacing: Any,
        unit: str | None = None,
    ) -> "Specimen":
        """Check and label what `fit_phases` was given."""
        given, by_plane = _listed(exemplar, planes), planes is not None
        arrays = [array for each in given for array in as_label_arrays(each)]
        if ignore is not None:
            arrays = [
                a.without(s) for a, s in zip(arrays, ignored_sites(arrays, ignore), strict=True)
            ]
        if mask is not None:
            arrays[0] = arrays[0].without(_gap(mask, arrays[0], by_plane))
        elif not by_plane:
            arrays = [section for each in arrays for section in _split_if_thin(each)]
        _check_shapes([each.values.shape[:-1] for each in arrays], by_plane)
        labels, values = labelled(arrays, levels, None)
        parts = [(own, each.missing) for own, each in zip(labels, arrays, strict=True)]

        axes_of: list[Any] = PLANES[3] if by_plane else [range(-e.ndim, 0) for e in labels]
        if spacing is not None:
            two = (
                isinstance(spacing, list | tuple)
                and len(spacing) == 2 == len(axes_of[0]) + by_plane
            )
            spacing = as_lengths("spacing", spacing, 3 - two)
            spacing = (min(spacing), *spacing)[-3:]
        stored = next((each.unit for each in arrays if each.unit), "")
        unit = checked_unit(spacing, unit) or (stored if spacing is None else "")
        ratio = unit_ratio(unit, stored)  # the files' own spacings are compared in their unit
        spacing, own = choose_spacing(
            arrays, axes_of, spacing and tuple(e * ratio for e in spacing)
        )
        if spacing is not None and any(own):
            wanted = [tuple(spacing[axis] for axis in axes) for axes in axes_of]
            parts = [resized(*p, a or b, b) for p, a, b in zip(parts, own, wanted, strict=True)]
            warn(
                f"The exemplars have different pixel sizes, and are brought to {spacing[-1]:g} "
                f"{stored or 'units'}. Set spacing= to choose another."
            )
        if by_plane:
            check_planes(*zip(*parts, strict=True))
        device = torch.device(getattr(given[0], "device", None) or "cpu")
        spacing = spacing and tuple(each / ratio for each in spacing)
        values = replace(values, spacing=spacing, unit=unit, place=arrays[0].place)
        return cls(parts, values, by_plane, device)

    def stretched(self, stretch: Sequence[float]) -> "Specimen":
        """The same with sites that are longer by those factors, along the output's axes."""
        axes_of: list[Any] = (
            PLANES[3] if self.by_plane else [range(-e.ndim, 0) for e, _ in self.parts]
        )
        parts = [
            resized(*part, (1,) * len(axes), tuple((stretch[-1], *stretch)[-3:][k] for k in axes))
            for part, axes in zip(self.parts, axes_of, strict=True)
        ]
        return replace(self, parts=parts, values=self.values.stretched(stretch))

    def tensors(self, parts: Sequence[Part] | None = None) -> list[tuple[Tensor, Tensor | None]]:
        """The parts on the device, with the labels as `(1, 1, [D,] H, W)`."""

        def moved(array: NDArray) -> Tensor:
            return torch.from_numpy(np.ascontiguousarray(array)).to(self.device)

        return [
            (moved(a)[None, None], b if b is None else moved(b)) for a, b in parts or self.parts
        ]

    def fractions(self) -> list[float]:
        """Each phase's share of the sites that count."""
        known = [labels.ravel() if hole is None else labels[~hole] for labels, hole in self.parts]
        counts = torch.from_numpy(sum(np.bincount(e, minlength=len(self.values)) for e in known))
        return (counts / counts.sum()).tolist()

    def planes(self, axes: int, periodic: bool) -> list[Exemplars]:
        """The sections of each plane of an output with `axes`, or one set that holds for all."""
        if self.by_plane:
            return [Exemplars.with_holes([each], periodic) for each in self.tensors()]
        if self.parts[0][0].ndim == 3:
            return planes_of(self.tensors(), periodic)
        spacing, sets = self.values.spacing, [self.parts]
        if axes == 3 and spacing and len(set(spacing)) > 1:  # the material is still isotropic
            steps = [(spacing[down], spacing[across]) for down, across in PLANES[3]]
            sets = [[resized(*part, steps[0], step) for part in self.parts] for step in steps]
        return [Exemplars.with_holes(self.tensors(each), periodic) for each in sets]


def _listed(exemplar: Any, planes: Any) -> list[Any]:
    if (exemplar is None) == (planes is None):
        raise InputError("Give either an image, or planes with a section for each direction.")
    given = exemplar if planes is None else planes
    given = list(given) if isinstance(given, list | tuple) else [given]
    if not given:
        raise InputError("There is no exemplar; give at least one section.")
    return given


def _split_if_thin(array: LabelArray) -> list[LabelArray]:
    shape = array.values.shape[:-1]
    if len(shape) == 2 or not (array.frames or min(shape) < MIN_SIDE):
        return [array]
    axis = 0 if array.frames else int(np.argmin(shape))
    warn(f"The stack is read as {shape[axis]} sections, and not as a volume.")
    return [each for each in array.sections(axis) if each.missing is None or not each.missing.all()]


def _check_shapes(shapes: list[tuple[int, ...]], by_plane: bool) -> None:
    axes = [len(each) for each in shapes]
    if by_plane and axes != [2, 2, 2]:
        raise InputError("planes takes three pictures, in the order xy, xz, yz.")
    if len(set(axes)) != 1:
        raise InputError("The exemplars are pictures and volumes; give only one of those kinds.")
    if small := [each for each in shapes if min(each) < MIN_SIDE]:
        raise InputError(
            f"An exemplar is {'×'.join(map(str, small[0]))}; give sides of at least {MIN_SIDE}."
        )


def _gap(mask: Any, first: LabelArray, by_plane: bool) -> NDArray:
    if by_plane:
        raise InputError("A mask fills a gap in one image; leave out planes or the mask.")
    gap = mask_for(mask, first.values.shape[:-1], "The mask")
    check_hole(torch.from_numpy(gap), torch.from_numpy(first.values[~gap].T.astype(np.float32)))
    return gap
