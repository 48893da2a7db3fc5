"""New pictures from a saved model."""

import inspect
from collections.abc import Callable
from typing import Any

from texgibbs.app.experiments import phases, posteriors, sketch, volumes
from texgibbs.app.experiments.observed import ObservedFile
from texgibbs.app.experiments.results import CAPPED, save_synthesis
from texgibbs.app.reports.notes import note
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.app.settings.experiments import Sample
from texgibbs.errors import InputError, require_positive, require_size
from texgibbs.evidence.observation import observed_picture
from texgibbs.learning import Synthesis
from texgibbs.learning.models import GibbsModel
from texgibbs.matching.model import SpectralModel
from texgibbs.matching.sharpening import with_noise

SIDE = 256
STARTS = {"gaussian": "a Gaussian picture", "noise": "white noise"}
MODEL_OPTIONS = "sweeps", "steps", "steer", "temperature", "solver", "fractions", "known", "origin"
# Kinds whose samples are more than pictures write their own files.
OWN_RESULTS: dict[str, Callable[..., Outcome]] = {
    "sketch": sketch.sample_and_save,
    "phases": phases.sample_and_save,
    "volume": volumes.sample_and_save,
}


def run(job: Job[Sample]) -> Outcome:
    settings, model = job.settings, job.inputs.model()
    options: dict[str, Any] = settings.options("samples", *MODEL_OPTIONS)
    for key in sorted(set(options) - set(inspect.signature(model.sample).parameters)):
        note(f"{key} has no effect on a {model.kind} model.")
        del options[key]
    if settings.start and not isinstance(model, GibbsModel):
        note(f"start has no effect on a {model.kind} model.")
    if settings.mask and settings.observed and not isinstance(model, GibbsModel):
        raise InputError(
            "mask works only with a frame or csa model; set the hole in observed to NaN instead."
        )
    if settings.tolerance is not None:
        require_positive("tolerance", settings.tolerance)
    size = settings.size
    if model.kind == "volume" and settings.spreads:
        raise InputError("A model of a grey volume takes no observed scan; leave it out.")
    if model.kind not in ("phases", "volume"):
        if settings.formats or settings.spacing or settings.pores != 0:
            note(f"formats, spacing and pores have no effect on a {model.kind} model.")
        if settings.probabilities:
            raise InputError("probabilities need a model of phases; leave them out.")
        if settings.observed is not None and isinstance(model, GibbsModel):
            return posteriors.run(job, model)
        if settings.observed is not None:
            return _sharpen(job, model, options)
        size = SIDE if size is None else size
        size = require_size((1, size) if model.units and isinstance(size, int) else size)
    if model.kind in OWN_RESULTS:
        return OWN_RESULTS[model.kind](job, model, size)
    if isinstance(model, GibbsModel):
        return _run_chains(job, model, size, options)
    if "batch" in inspect.signature(model.sample).parameters:
        options["batch"] = job.batch()
    images = model.sample(size, **options, **job.engine())
    backend = job.sweep_backend() if model.uses_sweeps(settings.solver) else "torch"
    converged = model.meets(images, settings.tolerance or model.tolerance)
    return save_synthesis(job, Synthesis(model, images, None, converged, backend))


def _run_chains(job: Job[Sample], model: GibbsModel, size: Any, options: dict[str, Any]) -> Outcome:
    settings = job.settings
    start: Any = settings.start or model.usual_start
    origin = STARTS.get(start, start)
    if start not in STARTS:
        start = job.inputs.read(start)
        size = start.shape[2:] if settings.size is None else size
    images = model.sample(size, start=start, batch=settings.batch, **options, **job.engine())
    plain = not job.monitor.summary.steered
    judged = images.split(1) if plain else [images]
    converged = all(model.meets(each, settings.tolerance or model.tolerance) for each in judged)
    lines = [f"The chains began at {origin}. Exact sweeps from there are no proof of mixing."]
    verdict = (
        "has drifted: a sample's histograms are further from the target than its tolerance. Try "
        "a larger size, a fit with more steps, or steer=1, which is no exact sample"
    )
    result = Synthesis(model, images, None, converged, job.sweep_backend())
    outcome = save_synthesis(job, result, failure=verdict if plain else CAPPED)
    outcome.lines[2:2] = lines * plain
    return outcome


def _sharpen(job: Job[Sample], model: Any, options: dict[str, Any]) -> Outcome:
    if not isinstance(model, SpectralModel) or job.group is not None:
        raise InputError(f"A {model.kind} model takes no observed picture here; leave it out.")
    observed, settings = ObservedFile.read(job), job.settings
    options |= observed.options(settings)
    instrument = settings.zoom, settings.blur or 0, options.get("noise")
    scan = with_noise(model, observed_picture(observed.image, model.palette.shape[1], *instrument))
    options |= {"noise": scan.noise, "batch": job.batch()}
    images = model.sample(settings.size, **options, **job.engine())
    converged = model.meets(images, settings.tolerance or model.tolerance)
    outcome = save_synthesis(job, Synthesis(model, images, None, converged, "torch"))
    return observed.reported(job, outcome, model.separate(images)[0][1], options["noise"])
