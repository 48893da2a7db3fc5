"""Grey and colour volumes."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.app.reports.cube import show_cube
from texgibbs.app.reports.figures import figure, show_row, show_scales
from texgibbs.app.reports.notes import note
from texgibbs.app.results.writer import Writer
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.errors import InputError
from texgibbs.learning import Synthesis
from texgibbs.matching.volumes import VolumeModel, fit_volume
from texgibbs.models.patterns import PLANE_NAMES
from texgibbs.pictures.greys import stretched
from texgibbs.pictures.labels import LabelArray

SIDE = 64
FOR_PICTURES = "mask", "start", "maps", "observed", "filters", "levels", "ignore"


def asked_for(job: Job) -> bool:
    """Whether this run makes a volume."""
    size = job.settings.size
    return bool(job.settings.planes) or (isinstance(size, list) and len(size) == 3)


def run(job: Job) -> Outcome:
    settings, inputs = job.settings, job.inputs
    if given := [key for key in FOR_PICTURES if getattr(settings, key) is not None]:
        raise InputError(f"A grey or colour volume takes no {given[0]}; leave it out.")
    Writer(job, arrays=True)  # it checks `formats` before the work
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
    return save(job, result, stored)


def ask(job: Job, model: VolumeModel) -> dict[str, Any]:
    """The arguments of the model's `synthesise`."""
    Writer(job, arrays=True)
    options = {"size": SIDE} | job.settings.options("size", "samples", "tolerance")
    return options | {"batch": job.batch(), "threads": job.threads} | job.loop_options()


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


def save(job: Job, result: Synthesis, scan: LabelArray | None = None) -> Outcome:
    """Write the volumes, in the calibration of any `scan`, with the model and the report."""
    writer, model, first = Writer(job, arrays=True), result.model, result.images[0].cpu()
    errors: Any = result.misfits[0].errors
    writer.model(model)
    kept = {key: getattr(scan, key) for key in ("spacing", "unit", "inverted") if scan}
    arrays = (LabelArray(_whole_numbers(each, model.bits), **kept) for each in result.images)
    writer.arrays(arrays, "tif")
    writer.animation(first[None, :, 0])
    pictures = (
        {}
        if result.exemplar is None
        else {"exemplar": job.outputs.image(result.exemplar, "exemplar.png", model.bits)}
    )
    for axis, plane in enumerate(PLANE_NAMES, 1):
        pictures[f"slice in {plane}"] = first.select(axis, first.shape[axis] // 2)[None]
    with figure(job.outputs.path("report.png"), 14, 5.4) as drawn:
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
    worst = errors.max()
    lines = [
        f"Size {'×'.join(map(str, first.shape[1:]))}.",
        f"The two-point functions differ by at most {worst:.3f} of the variance.",
    ]
    return writer.outcome(result, lines, errors=errors)


def _whole_numbers(volume: Tensor, bits: int) -> NDArray:
    return (volume.movedim(0, -1).cpu().numpy() * (2**bits - 1)).round().astype(f"uint{bits}")
