"""`experiment=sample` for a Gibbs model and an observed picture."""

from dataclasses import replace

from texgibbs.app.experiments.observed import ObservedFile
from texgibbs.app.results.writer import Writer
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.app.runs.ranks import rank
from texgibbs.errors import InputError
from texgibbs.evidence.scans import picture_misfits
from texgibbs.inference import posterior
from texgibbs.learning.models import GibbsModel
from texgibbs.learning.synthesis import judge
from texgibbs.pictures.colour import bits_needed, to_grey


def run(job: Job, model: GibbsModel) -> Outcome:
    settings, observed = job.settings, ObservedFile.read(job)
    if settings.steer or settings.temperature not in (None, 1):
        raise InputError("A posterior takes plain sweeps only; leave out steer and temperature.")
    observed.measured.sides(settings.size)
    hole = None if settings.mask is None else job.inputs.mask(settings.mask)
    scan = observed.measured.picture(1, model.target.device, hole)
    options = settings.options("samples", "sweeps", "colour")
    options["guide"] = settings.guide
    if settings.greys is not None:
        if not all(isinstance(each, int | float) for each in settings.greys):
            raise InputError(f"greys is {settings.greys!r}; give a number for each label.")
        options["greys"] = [(each - observed.low) / observed.span for each in settings.greys]
    found = posterior(model, observed.measured, mask=hole, **options, **job.engine())
    if rank() > 0:
        return Outcome({}, [])

    writer, images = Writer(job), found.samples
    exact = (
        8
        if found.noise
        else bits_needed(observed.measured.picture(3, images.device).values.nan_to_num(0))
    )
    writer.pictures(images, max(model.bits, exact))
    if settings.greys is not None or not model.has_target:
        writer.array("labels.png", found.labels[None].byte())
        writer.probabilities(found.probabilities)
    known = model.greys.span if settings.greys is None else None
    misfits = picture_misfits(replace(scan, noise=found.noise or None), to_grey(images), known)
    result = judge(model, images, misfits, backend=job.sweep_backend(), noise=found.noise)
    spread = found.mean[0], found.deviation[0]
    result = observed.reported(job, result, spread, "report.png", hole)
    figures, lines = job.monitor.summary.report()
    return writer.outcome(result, [f"Size {images.shape[2]}×{images.shape[3]}.", *lines], **figures)
