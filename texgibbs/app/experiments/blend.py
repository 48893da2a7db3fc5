"""One image that passes from one model's texture to another's."""

import torch

from texgibbs.app.figures import gallery
from texgibbs.app.job import Job, Outcome
from texgibbs.app.results import save_images
from texgibbs.errors import InputError, require_size
from texgibbs.learning import blend


def run(job: Job) -> Outcome:
    first, second = job.model(), job.model("other")
    size = None if job["size"] is None else require_size(job["size"])
    if job["mask"] is not None:
        share = job.read(job["mask"])
        if size not in (None, share.shape[2:]):
            raise InputError("The mask sets the size, and size differs from it; leave size out.")
    else:  # there and back, so that the image tiles
        height, width = size or (128, 256)
        ramp = 1.5 - 4 * ((torch.arange(width) + 0.5) / width - 0.5).abs()
        share = ramp.clamp(0, 1).expand(1, 1, height, width)
    images = blend(first, second, share, **job.options("samples", "sweeps"), **job.engine())
    saved = save_images(job, images, max(first.bits, second.bits))
    gallery(job.output("report.png"), {"share of the other model": share, "synthesis": saved})
    height, width = saved.shape[2:]
    return Outcome({"size": [height, width], "backend": job.backend}, [f"Size {height}×{width}."])
