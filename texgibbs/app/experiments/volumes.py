"""Grey and colour volumes."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.app.experiments.results import check_formats, sample_name
from texgibbs.app.reports.cube import show_cube
from texgibbs.app.reports.figures import figure, show_row, show_scales
from texgibbs.app.reports.notes import note
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.app.settings.experiments import Sample, Spectral
from texgibbs.errors import InputError
from texgibbs.io import save_model, write_labels
from texgibbs.learning import Synthesis
from texgibbs.matching.volumes import VolumeModel, fit_volume
from texgibbs.models.patterns import PLANE_NAMES
from texgibbs.pictures.greys import stretched
from texgibbs.pictures.labels import LabelArray

SIDE = 64
FOR_PICTURES = "mask", "start", "maps", "observed", "filters", "levels", "ignore"


def asked_for(job: Job[Spectral]) -> bool:
    """Whether this run makes a volume."""
    size = job.settings.size
    return bool(job.settings.planes) or (isinstance(size, list) and len(size) == 3)


def run(job: Job[Spectral]) -> Outcome:
    settings, inputs = job.settings, job.inputs
    if given := [key for key in FOR_PICTURES if getattr(settings, key) is not None]:
        raise InputError(f"A grey or colour volume takes no {given[0]}; leave it out.")
    check_formats(settings.formats)
    options, stored = settings.options("size", "samples", "periodic"), None
    if settings.planes:
        options["planes"] = [
            inputs.prepared(inputs.picture(each)).image for each in inputs.listed(settings.planes)
        ]
    if isinstance(settings.image, str) and (scan := inputs.labels(settings.image)).values.ndim == 4:
        stored = scan.in_colour()
        options["exemplar"] = _scaled(stored).to(job.device)
    elif settings.image or not settings.planes:
        options["exemplar"] = [inputs.prepared(each).image for each in inputs.pictures()]
    result = fit_volume(**options, batch=job.batch(), threads=job.threads, **job.loop_options())
    return _saved(job, result, stored)


def sample_and_save(job: Job[Sample], model: VolumeModel, size: Any) -> Outcome:
    """`experiment=sample` for a model of a volume."""
    check_formats(job.settings.formats)
    options = job.settings.options("samples") | job.loop_options()
    images = model.sample(size or SIDE, batch=job.batch(), threads=job.threads, **options)
    errors = model.errors(images[:1])[0]
    converged = bool(errors.max() <= (job.settings.tolerance or model.tolerance))
    return _saved(job, Synthesis(model, images, None, converged, "torch", {"errors": errors}))


def _scaled(scan: LabelArray) -> Tensor:
    if scan.missing is not None:
        raise InputError("The scan has sites without data; crop it to a box that has none.")
    values, kind = scan.values.astype(np.float32), scan.values.dtype
    if kind in (np.uint8, np.uint16):
        values /= np.iinfo(kind).max
    elif values.min() < 0 or values.max() > 1:
        note(f"The scan spans {values.min():g} to {values.max():g}; that is mapped onto 0 to 1.")
        values = (values - values.min()) / np.ptp(values)
    return torch.from_numpy(values).movedim(-1, 0)[None].contiguous()


def _saved(job: Job, result: Synthesis, scan: LabelArray | None = None) -> Outcome:
    model, first, path = result.model, result.images[0].cpu(), job.outputs.path
    save_model(model, path("model.pt"))
    formats = {"tif", *check_formats(job.settings.formats)}
    for index, volume in enumerate(result.images):
        array = LabelArray(_whole_numbers(volume, model.bits))
        if scan is not None:
            array = replace(array, spacing=scan.spacing, unit=scan.unit, inverted=scan.inverted)
        for each in sorted(formats):
            write_labels(array, path(f"{sample_name(index)}.{each}"))
    pictures = (
        {}
        if result.exemplar is None
        else {"exemplar": job.outputs.image(result.exemplar, "exemplar.png", model.bits)}
    )
    for axis, plane in enumerate(PLANE_NAMES, 1):
        pictures[f"slice in {plane}"] = first.select(axis, first.shape[axis] // 2)[None]
    with figure(path("report.png"), 14, 5.4) as drawn:
        top, bottom = drawn.subfigures(2, 1, height_ratios=(3.4, 2))
        [cube] = show_row(top, pictures, 1)
        show_cube(
            cube,
            stretched(first.flatten(1, 2))
            .view_as(first)
            .expand(3, -1, -1, -1)
            .movedim(0, -1)
            .numpy(),
        )
        show_scales(bottom, job.monitor.scales.pictures)
    if job.monitor.animation is not None:
        job.monitor.animation.save(first[None, :, 0], path("synthesis.gif"))

    errors, size = result.figures["errors"], list(first.shape[1:])
    metrics = {
        "size": size,
        "converged": result.converged,
        "errors": dict(zip(model.names, errors.tolist(), strict=True)),
    }
    metrics |= {"mean_error": float(errors.mean()), "worst_error": float(errors.max())}
    lines = [
        f"Size {'×'.join(map(str, size))}.",
        f"The two-point functions differ by at most {errors.max():.3f} of the variance.",
    ]
    if not result.converged:
        lines.append("That is too much. A texture with a direction needs planes=[xy,xz,yz].")
    return Outcome(metrics, lines)


def _whole_numbers(volume: Tensor, bits: int) -> NDArray:
    return (volume.movedim(0, -1).cpu().numpy() * (2**bits - 1)).round().astype(f"uint{bits}")
