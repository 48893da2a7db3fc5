"""Match an exemplar's spectral histogram."""

from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from texgibbs.app.experiments import volumes
from texgibbs.app.experiments.observed import ObservedFile
from texgibbs.app.experiments.picture_results import save_synthesis
from texgibbs.app.reports.notes import note
from texgibbs.app.runs.exemplars import Exemplar
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.errors import InputError
from texgibbs.io.images import read_map
from texgibbs.learning import Synthesis
from texgibbs.matching.fit import fit_spectral
from texgibbs.pictures.colour import bits_needed
from texgibbs.pictures.lighting import lit_like


def run(job: Job) -> Outcome:
    settings, inputs = job.settings, job.inputs
    if volumes.asked_for(job):
        return volumes.run(job)
    options = settings.options(
        *("joint", "filters", "learned", "levels", "bins", "solver", "steps", "sweeps"),
        *("size", "samples", "periodic", "tolerance", "robust", "novelty"),
    )
    options["batch"] = job.batch()
    (first, *others), maps = inputs.pictures(), _maps(job)
    if settings.start is not None:
        options["start"] = inputs.read(settings.start)
    if settings.mask is not None:  # a picture with a hole keeps its pixels
        hole = options["mask"] = inputs.mask(settings.mask)
        if hole.shape == first.image.shape[2:] and 0 < hole.float().mean() < 1:
            absent = (
                inputs.picture(inputs.listed(settings.image)[0]).known if settings.image else None
            )
            options["mask"] = hole if absent is None else hole | ~absent  # those are filled too
            first = first.without(hole)
    given, first = first, inputs.prepared(first, crop=False, shrink=settings.mask is None)
    if settings.mask is None:
        maps = {name: each.shrunk(settings) for name, each in maps.items()}
        if first.known is not None and settings.ignore is None:
            note(f"{first.name} has transparent or missing pixels; only the others count.")
    if first.known is not None and (settings.mask is None or settings.ignore is not None):
        options["ignore"] = ~first.known
    others = [inputs.prepared(each, shrink=settings.mask is None) for each in others]
    options["maps"] = {name: each.image for name, each in maps.items()}
    observed = None if settings.observed is None else ObservedFile.read(job)
    options |= {"observed": observed.measured} if observed else {}
    result = fit_spectral([each.image for each in (first, *others)], **options, **job.engine())
    if settings.mask is not None and not torch.equal(given.image, first.image):
        result = _in_surroundings(job, result, given, options["mask"])
    result = observed.reported(job, result) if observed else result
    return save_synthesis(
        job, result, bits=8 if settings.mask is None else bits_needed(given.image)
    )


def _in_surroundings(job: Job, result: Synthesis, given: Exemplar, hole: Tensor) -> Synthesis:
    """A hole that was filled in a prepared picture, put back into the picture as it was given."""
    made, *maps = (own for _, own, _ in result.model.separate(result.images))
    made = lit_like(made, given.image, given.known) if job.settings.flatten else made
    return replace(result, images=torch.cat([made.where(hole, given.image), *maps], 1))


def _maps(job: Job) -> dict[str, Exemplar]:
    """The aligned maps, named after their files."""
    maps = {}
    for given in job.inputs.listed(job.settings.maps):
        if (name := Path(str(given)).stem) in maps:
            raise InputError(f"Two maps are called {name}; rename one of the files.")
        file = job.inputs.file(given, "map")
        maps[name] = Exemplar(file.name, read_map(file).to(job.device))
    return maps
