"""New pictures from a saved model. The model samples and judges; this asks and writes."""

from dataclasses import replace
from typing import Any

from texgibbs.app.experiments import phases, restoring, sketch, volumes
from texgibbs.app.results.pictures import save_synthesis
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.errors import InputError, require_size
from texgibbs.models import TextureModel
from texgibbs.models.synthesis import Synthesis

SIDE = 256
STARTS = {"gaussian": "a Gaussian picture", "noise": "white noise"}
MODEL_OPTIONS = "samples", "sweeps", "steps", "steer", "temperature", "solver", "colour"
# These kinds have files of their own, so their experiments `ask` and `save` for them.
EXPERIMENTS: dict[str, Any] = {"phases": phases, "volume": volumes, "sketch": sketch}


def run(job: Job) -> Outcome:
    settings, model = job.settings, job.inputs.model()
    if "probabilities" not in model.keywords:
        if settings.probabilities:
            raise InputError("probabilities need a model of phases; leave them out.")
        if settings.observed is not None:
            return restoring.run(job, model)
    if (experiment := EXPERIMENTS.get(model.kind)) is not None:
        return experiment.save(job, model.synthesise(**experiment.ask(job, model)))
    return _save(job, model.synthesise(**_ask(job, model)))


def _ask(job: Job, model: TextureModel) -> dict[str, Any]:
    """Only keys that the model takes are read, so that any other gets its note."""
    settings, taken = job.settings, model.keywords
    options = settings.options("tolerance", *(key for key in MODEL_OPTIONS if key in taken))
    size = SIDE if settings.size is None else settings.size
    options["size"] = require_size((1, size) if model.units and isinstance(size, int) else size)
    if "start" in taken and settings.start in STARTS:
        options["start"] = settings.start
    elif "start" in taken and settings.start is not None:
        options["start"] = start = job.inputs.read(settings.start)
        options |= {"size": start.shape[2:]} if settings.size is None else {}
    if "guide" in taken and settings.guide != "auto":
        options["guide"] = settings.guide
    if "batch" in taken:  # chains are cheap to hold, so by default all are steered together
        options |= settings.options("batch") if "steer" in taken else {"batch": job.batch()}
    return options | job.engine()


def _save(job: Job, result: Synthesis) -> Outcome:
    model, lines = result.model, []
    if model.uses_sweeps(job.config["solver"]):
        result = replace(result, backend=job.sweep_backend())
    if hasattr(model, "usual_start") and not job.monitor.summary.steered:
        start = job.settings.start or model.usual_start
        origin = STARTS.get(start, start)
        lines = [f"The chains began at {origin}. Exact sweeps from there are no proof of mixing."]
    return save_synthesis(job, result, lines)
