"""New pictures from a saved model."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from texgibbs.app.experiments import phases, posteriors, sketch, volumes
from texgibbs.app.experiments.observed import ObservedFile
from texgibbs.app.results.pictures import save_synthesis
from texgibbs.app.results.writer import Writer
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.app.runs.source import Source
from texgibbs.errors import InputError, require_size
from texgibbs.evidence.scans import picture_misfits
from texgibbs.io.images import read_shown
from texgibbs.learning.models import GibbsModel
from texgibbs.learning.synthesis import judge
from texgibbs.matching.model import SpectralModel
from texgibbs.matching.sharpening import calibrate
from texgibbs.misfit import Misfit
from texgibbs.models import TextureModel

SIDE = 256
STARTS = {"gaussian": "a Gaussian picture", "noise": "white noise"}
DRIFTED = (
    "The run has drifted: a sample's histograms are further from the target than its tolerance. "
    "Try a larger size, a fit with more steps, or steer=1, which is no exact sample."
)
MODEL_OPTIONS = "samples", "sweeps", "steps", "steer", "temperature", "solver", "colour"
# Kinds whose samples are more than pictures write their own files.
OWN_RESULTS: dict[str, Callable[..., Outcome]] = {
    "phases": phases.sample_and_save,
    "volume": volumes.sample_and_save,
}


def run(job: Job) -> Outcome:
    settings, model = job.settings, job.inputs.model()
    if settings.observed and not isinstance(model, GibbsModel) and settings.mask:
        return _fill(job, model)
    if model.kind in OWN_RESULTS:
        return OWN_RESULTS[model.kind](job, model)
    if settings.probabilities:
        raise InputError("probabilities need a model of phases; leave them out.")
    if settings.observed is not None and isinstance(model, GibbsModel):
        return posteriors.run(job, model)
    taken = inspect.signature(model.sample).parameters
    options = settings.options(*(key for key in MODEL_OPTIONS if key in taken))
    if settings.observed is not None:
        return _sharpen(job, model, options)
    size = SIDE if settings.size is None else settings.size
    size = require_size((1, size) if model.units and isinstance(size, int) else size)
    if model.kind == "sketch":
        return sketch.sample_and_save(job, model, size)
    if isinstance(model, GibbsModel):
        return _run_chains(job, model, size, options)

    options |= {"batch": job.batch()} if "batch" in taken else {}
    tolerance, sweeps = job.tolerance(model), model.uses_sweeps(options.get("solver"))
    how = job.engine() if model.kind != "energy" else job.loop_options()
    images = model.sample(size, **options, **how)
    misfits = model.misfits(images[:1], tolerance)
    if type(model).meets is not TextureModel.meets:  # a user's own kind may judge itself
        misfits = [Misfit("meets", [float(not model.meets(images, tolerance))], 0)]
    backend = job.sweep_backend() if sweeps else "torch"
    return save_synthesis(job, judge(model, images, misfits, backend=backend))


def _run_chains(job: Job, model: GibbsModel, size: Any, options: dict[str, Any]) -> Outcome:
    settings, tolerance = job.settings, job.tolerance(model)
    start: Any = settings.start or model.usual_start
    origin = STARTS.get(start, start)
    if start not in STARTS:
        start = job.inputs.read(start)
        size = start.shape[2:] if settings.size is None else size
    options |= {"start": start, "guide": settings.guide} | settings.options("batch")
    images = model.sample(size, **options, **job.engine())
    if job.monitor.summary.steered:
        misfits, lines = model.misfits(images[:1], tolerance), []
    else:
        misfits = [replace(each, advice=DRIFTED) for each in model.misfits(images, tolerance)]
        lines = [f"The chains began at {origin}. Exact sweeps from there are no proof of mixing."]
    return save_synthesis(job, judge(model, images, misfits, backend=job.sweep_backend()), lines)


def _fill(job: Job, model: Any) -> Outcome:
    """The model's texture in the holes of the observed picture."""
    settings = job.settings
    if not isinstance(model, SpectralModel) or settings.noise or settings.blur or settings.zoom:
        raise InputError(
            "mask needs a frame or csa model; or a spectral one, without noise, blur or zoom."
        )
    file, hole = job.inputs.picture_file(settings.observed), job.inputs.mask(settings.mask)
    shown, stored = read_shown(file)
    job.outputs.sources[""] = replace(Source.of(file, shown, stored), hole=hole)
    images = model.fill(shown.image, hole, **settings.options("samples", "steps"), **job.engine())
    (writer := Writer(job)).pictures(images)
    return writer.outcome(judge(model, images, []), ["The pixels outside the mask are unchanged."])


def _sharpen(job: Job, model: Any, options: dict[str, Any]) -> Outcome:
    if not isinstance(model, SpectralModel) or job.group is not None:
        raise InputError(f"A {model.kind} model takes no observed picture here; leave it out.")
    observed, tolerance = ObservedFile.read(job), job.tolerance(model)
    measured = calibrate(model, observed.measured)
    options |= {"observed": measured, "batch": job.batch()}
    images = model.sample(job.settings.size, **options, **job.engine())
    misfits = model.misfits(images[:1], tolerance) + picture_misfits(
        measured.scan, images, model.palette
    )
    result = judge(model, images, misfits, **measured.estimates())
    return save_synthesis(job, observed.reported(job, result))
