"""`experiment=sample` for a Gibbs model and an observed picture."""

from dataclasses import replace

from texgibbs.app.experiments.observed import ObservedFile
from texgibbs.app.experiments.writer import Writer
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.app.runs.ranks import rank
from texgibbs.errors import InputError
from texgibbs.evidence.measurements import Measurements
from texgibbs.evidence.scans import picture_misfits
from texgibbs.inference import posterior
from texgibbs.learning.models import GibbsModel
from texgibbs.learning.synthesis import judge


def run(job: Job, model: GibbsModel) -> Outcome:
    settings, observed = job.settings, ObservedFile.read(job)
    if settings.steer or settings.temperature not in (None, 1):
        raise InputError("A posterior takes plain sweeps only; leave out steer and temperature.")
    observed.measured.sides(settings.size)
    hole = None if settings.mask is None else job.inputs.mask(settings.mask)
    scan = observed.measured.picture(1, model.target.device, hole)
    observed = replace(observed, measured=Measurements(scan))
    options = settings.options("samples", "sweeps")
    if settings.greys is not None:
        if not all(isinstance(each, int | float) for each in settings.greys):
            raise InputError(f"greys is {settings.greys!r}; give a number for each label.")
        options["greys"] = [(each - observed.low) / observed.span for each in settings.greys]
    found = posterior(model, observed.measured, **options, **job.engine())
    if rank() > 0:
        return Outcome({}, [])

    writer, images = Writer(job), found.samples
    writer.pictures(images, model.bits)
    if settings.greys is not None or not model.has_target:
        writer.array("labels.png", found.labels[None].byte())
        writer.probabilities(found.probabilities)
    misfits = picture_misfits(
        replace(scan, noise=found.noise),
        images,
        model.greys.span if settings.greys is None else None,
    )
    result = judge(model, images, misfits, backend=job.sweep_backend(), noise=found.noise)
    result = observed.reported(job, result, (found.mean[0], found.deviation[0]), "report.png")
    figures, lines = job.monitor.summary.report()
    return writer.outcome(result, [f"Size {images.shape[2]}×{images.shape[3]}.", *lines], **figures)
