"""From sections, or a volume, to new pictures and volumes of their phases."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import torch

from texgibbs.errors import InputError, require_count, require_sides
from texgibbs.files import PathLike
from texgibbs.loops import Observers
from texgibbs.matching.joint.cubes import takes_cubes
from texgibbs.matching.novelty import chosen_novelty, copied_share
from texgibbs.models.synthesis import Synthesis, capped
from texgibbs.phases.model import calibrate, judged, measure_phases
from texgibbs.phases.reconstruction.connectivity import Connectivity
from texgibbs.phases.reconstruction.request import phase_request
from texgibbs.phases.reconstruction.specimen import Specimen
from texgibbs.pictures.convert import Picture
from texgibbs.pictures.labels import LabelArray
from texgibbs.pictures.masks import whole_part
from texgibbs.randomness import or_fresh
from texgibbs.samplers.engine import takes_engine
from texgibbs.samplers.with_evidence import WithPhaseEvidence

Labels = Picture | LabelArray
MAX_DEFAULT_SIDE = {2: 512, 3: 128}
MIN_CONDUCTING_SIDE = 32  # the tortuosity of a smaller output is mostly chance


@takes_engine
def fit_phases(
    exemplar: Labels | Sequence[Labels] | None = None,
    *,
    planes: Sequence[Labels] | None = None,
    size: int | Sequence[int] | None = None,
    samples: int = 1,
    fractions: Sequence[float] | None = None,
    mask: Labels | None = None,
    ignore: Any = None,
    spacing: float | Sequence[float] | None = None,
    unit: str | None = None,
    store: PathLike | None = None,
    levels: int | None = None,
    periodic: bool = False,
    windows: str = "auto",
    pores: int | None = 0,
    novelty: float | None = None,
    sweeps: int | None = None,
    batch: int | None = None,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **options: Unpack[WithPhaseEvidence],
) -> Synthesis:
    """Make pictures or volumes of 2 to 8 phases whose slices are like the given sections.

    Args:
        exemplar: `(H, W)` labels with any values, or colours as `(H, W, 3)`; a list of such
            sections, which hold for every direction; or a `(D, H, W)` volume.
        planes: Instead, a section for each direction. Their rows and columns are (y, x), (z, x)
            and (z, y).
        size: `(H, W)`, `(D, H, W)` or one side. By default it is the exemplar's, up to 512² or
            128³; `planes` make a volume.
        samples: How many outputs.
        fractions: The share of each phase, in rising order of their values; by default the
            exemplar's.
        mask: Non-zero on a gap in the first exemplar, which is returned with the gap filled.
        ignore: What is no part of the specimen: a mask, a value, `"border"` for a uniform region
            along the border, or a list of those. NaNs are always ignored.
        spacing: A site's length, or one for each axis; by default the files' own.
        unit: That of `spacing`, such as `um`. Without it, a given spacing has no known unit.
        store: A `.npy` file that takes the labels of a large output, block by block.
        levels: The number of phases into which to split a photograph. For object ids it is 2.
        periodic: Whether the exemplar wraps around.
        pores: The phase, from 0, whose path through a volume from sections is judged; or None.
        windows: What the joint histograms count: `cubes` or `slices`. `auto` takes cubes where a
            volume is made from a volume.
        novelty: From 0, which may keep the exemplar's large arrangements, to 1, which keeps only
            its elements. By default it is 0.65; or 0 for a regular pattern, or if a mask or a
            measurement sets the layout. It has no effect on a volume.
        sweeps: Gibbs sweeps of the last stage; by default 24, or from a volume 20 in each round.
        batch: The most outputs that are matched together; by default all on a GPU, and one on
            a CPU.
        generator: The source of randomness; by default a freshly seeded one.
        observers: They follow each loop.
        **options: `backend` and `threads`, as for `GibbsSampler`.

    Returns:
        A `Synthesis` with a `PhaseModel`. Its images are `(samples, channels, [D,] H, W)`, in the
        exemplar's own values and type, and wrap on every axis. `figures["exemplars"]` holds each
        exemplar's phases, numbered from 0, and `figures["holes"]` its ignored sites. With a
        scan, `figures` also has its `greys`, `noise` and `instrument`, and each sample's entry in
        `misfits`; `figures["measured"].outside` marks its cells that are no specimen.
        `figures["differences"]` names the descriptors that keep the result from being `converged`.

    Raises:
        InputError: The exemplar is no picture of labels, sections have different phases, fractions
            do not sum to 1, known points lie outside or conflict, or memory is too small.

    Examples:
        >>> from texgibbs.phases import overlapping_spheres
        >>> section = overlapping_spheres((1, 48, 48), radius=4)[0]
        >>> fit_phases(section, size=(12, 16, 16), fractions=(0.25, 0.75)).images.float().mean()
        tensor(0.7500)
    """
    pores = None if pores is None else require_count("pores", pores, 0)
    specimen = Specimen.of(exemplar, planes, mask, ignore, levels, spacing, unit)
    shapes, masked = [each.shape for each, _ in specimen.parts], mask is not None
    request = phase_request(
        specimen.values,
        torch.tensor(specimen.fractions(), device=specimen.device),
        lambda given: _output_size(given, shapes, planes is not None, masked),
        options,
        size=size,
        samples=samples,
        fractions=fractions,
        sweeps=sweeps,
        batch=batch,
    )
    axes, measured = len(request.output), request.measured
    if measured.distorts and not masked:
        specimen, measured = specimen.stretched(measured.stretch), replace(measured, stretch=1.0)
    generator, values, parts = or_fresh(generator), specimen.values, specimen.tensors()
    labels = [each[0, 0] for each, _ in parts]
    if mask is not None and (hole := parts[0][1]) is not None:
        request = request.filling(labels[0], hole, periodic, fractions is not None)
    volumes = parts if takes_cubes(windows, parts, axes) else []
    placed = mask is not None or bool(measured) or 3 in (axes, labels[0].ndim)
    novelty = chosen_novelty(novelty, parts[0][0], placed)

    sections = specimen.planes(axes, periodic)
    model = measure_phases(sections, values, request, generator, volumes, novelty)
    request = replace(request, measured=calibrate(model, measured))
    if volumes and not measured and mask is None and min(request.size) >= MIN_CONDUCTING_SIDE:
        whole, shares = whole_part(*specimen.parts[0]), request.fractions.tolist()
        request = replace(request, connectivity=Connectivity.of(whole, shares, request.threads))
    images = model.reconstruct(request, generator, observers, store)
    result = judged(model, images, request, model.tolerance, parts, pores)
    if not placed:
        result.figures["copied"] = copied_share(parts[0][0], model.labels(images[:1])[None])
    return result


def _output_size(size: Any, shapes: list[Any], planes: bool, masked: bool) -> tuple[int, ...]:
    shape = tuple(shapes[0])
    if planes:
        shape = shapes[1][0], *shape
    if size is None:
        if masked:
            return shape
        return (
            capped(shape, MAX_DEFAULT_SIDE[2])
            if len(shape) == 2
            else tuple(min(s, MAX_DEFAULT_SIDE[3]) for s in shape)
        )
    sides = require_sides(size, len(shape))
    if masked and sides != shape:
        raise InputError("With a mask the output is the image itself; leave out size.")
    return sides
