"""One image that passes from one model's texture to another's."""

import torch

from texgibbs.app.reports.figures import gallery
from texgibbs.app.results.writer import Writer
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.errors import InputError, require_size
from texgibbs.methods import blend
from texgibbs.pictures.greys import few_values


def run(job: Job) -> Outcome:
    first, second = job.inputs.model(), job.inputs.model("other")
    size = None if job.settings.size is None else require_size(job.settings.size)
    if job.settings.mask is not None:
        share = job.inputs.read(job.settings.mask)
        two_valued = few_values(share, 2) is not None
        if two_valued and (share.shape[1] == 3 or share.max() < 2 / 255):  # one colour, or 0 and 1
            share = job.inputs.mask(job.settings.mask)[None, None].float()
        if size not in (None, share.shape[2:]):
            raise InputError("The mask sets the size, and size differs from it; leave size out.")
    else:  # there and back, so that the image tiles
        height, width = size or (128, 256)
        ramp = 1.5 - 4 * ((torch.arange(width) + 0.5) / width - 0.5).abs()
        share = ramp.clamp(0, 1).expand(1, 1, height, width)
    images = blend(
        first, second, share, **job.settings.options("samples", "sweeps"), **job.engine()
    )
    saved = Writer(job).pictures(images, max(first.bits, second.bits))
    gallery(job.outputs.path("report.png"), {"share of the other model": share, "synthesis": saved})
    height, width = saved.shape[2:]
    return Outcome(
        {"size": [height, width], "backend": job.sweep_backend()}, [f"Size {height}×{width}."]
    )
