"""`experiment=sample` with an observed picture: denoising, sharpening and filling holes."""

from dataclasses import replace

from texgibbs.app.experiments.observed import ObservedFile
from texgibbs.app.results.pictures import save_synthesis
from texgibbs.app.results.writer import Writer
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.app.runs.ranks import rank
from texgibbs.app.runs.source import Source
from texgibbs.errors import InputError
from texgibbs.evidence.scans import picture_misfits
from texgibbs.inference import posterior
from texgibbs.io.images import read_shown
from texgibbs.learning.models import GibbsModel
from texgibbs.matching.model import SpectralModel
from texgibbs.models import TextureModel
from texgibbs.models.synthesis import judge
from texgibbs.pictures.colour import bits_needed, to_grey


def run(job: Job, model: TextureModel) -> Outcome:
    if isinstance(model, GibbsModel):
        return _posterior(job, model)
    if not isinstance(model, SpectralModel) or job.group is not None:
        raise InputError(f"A {model.kind} model takes no observed picture here; leave it out.")
    return _fill(job, model) if job.settings.mask else _sharpen(job, model)


def _fill(job: Job, model: SpectralModel) -> Outcome:
    settings = job.settings
    if settings.noise or settings.blur or settings.zoom:
        raise InputError(
            "mask needs a frame or csa model; or a spectral one, without noise, blur or zoom."
        )
    file, hole = job.inputs.picture_file(settings.observed), job.inputs.mask(settings.mask)
    shown, stored = read_shown(file)
    job.outputs.sources[""] = replace(Source.of(file, shown, stored), hole=hole)
    images = model.fill(shown.image, hole, **settings.options("samples", "steps"), **job.engine())
    (writer := Writer(job)).pictures(images)
    return writer.outcome(judge(model, images, []), ["The pixels outside the mask are unchanged."])


def _sharpen(job: Job, model: SpectralModel) -> Outcome:
    observed = ObservedFile.read(job)
    options = job.settings.options("size", "samples", "solver", "steps", "sweeps", "tolerance")
    options |= {"observed": observed.measured, "batch": job.batch()}
    return save_synthesis(job, observed.reported(job, model.synthesise(**options, **job.engine())))


def _posterior(job: Job, model: GibbsModel) -> Outcome:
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
    misfits += job.monitor.summary.misfits()
    result = judge(model, images, misfits, backend=job.sweep_backend(), noise=found.noise)
    spread = found.mean[0], found.deviation[0]
    result = observed.reported(job, result, spread, "report.png", hole)
    figures, lines = job.monitor.summary.report()
    return writer.outcome(result, [f"Size {images.shape[2]}×{images.shape[3]}.", *lines], **figures)
