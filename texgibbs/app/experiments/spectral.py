"""Match an exemplar's spectral histogram."""

from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from texgibbs.app.experiments import volumes
from texgibbs.app.experiments.observed import ObservedFile
from texgibbs.app.reports.notes import note
from texgibbs.app.results.pictures import save_synthesis
from texgibbs.app.runs.exemplars import Exemplar
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.app.runs.source import Source
from texgibbs.errors import InputError
from texgibbs.io.images import read_shown_map
from texgibbs.learning import Synthesis
from texgibbs.matching.fit import fit_spectral
from texgibbs.matching.marginal.statistics import GIBBS_SOLVERS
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
    given = first
    if settings.mask is None:
        first = inputs.prepared(first, crop=False)
        maps = {name: each.shrunk(settings) for name, each in maps.items()}
        if first.known is not None and settings.ignore is None:
            note(f"{first.name} has transparent or missing pixels; only the others count.")
    else:  # the picture keeps its pixels, and only the holes' surroundings are looked at
        hole = options["mask"] = inputs.mask(settings.mask)
        if hole.shape == first.image.shape[2:] and not hole.all():
            sources = job.outputs.sources
            sources |= {name: replace(each, hole=hole) for name, each in sources.items()}
            given = first = first.without(hole)
            first = first.lit(settings) if settings.flatten else first
        if job.monitor.checkpoints.version < 5:  # that run learned from the whole picture
            job.monitor.checkpoints.discard()
    if first.known is not None:
        options["ignore"] = ~first.known
    others = [inputs.prepared(each, shrink=settings.mask is None) for each in others]
    options["maps"] = {name: each.image for name, each in maps.items()}
    observed = None if settings.observed is None else ObservedFile.read(job)
    options |= {"observed": observed.measured} if observed else {}
    result = fit_spectral([each.image for each in (first, *others)], **options, **job.engine())
    if result.model.solver in GIBBS_SOLVERS:
        settings.unread("steps")
    elif not result.model.uses_sweeps():
        settings.unread("sweeps")
    if settings.mask is not None and first.image is not given.image:
        result = _in_surroundings(result, given, options["mask"])
    result = observed.reported(job, result) if observed else result
    return save_synthesis(job, result)


def _in_surroundings(result: Synthesis, given: Exemplar, hole: Tensor) -> Synthesis:
    """A hole that was filled in a flattened picture, put back into the picture as it was given."""
    made, *maps = (planes for _, planes, _ in result.model.separate(result.images))
    made = lit_like(made, given.image, given.known)
    return replace(result, images=torch.cat([made.where(hole, given.image), *maps], 1))


def _maps(job: Job) -> dict[str, Exemplar]:
    """The aligned maps, named after their files."""
    maps = {}
    for given in job.inputs.listed(job.settings.maps):
        if (name := Path(str(given)).stem) in maps:
            raise InputError(f"Two maps are called {name}; rename one of the files.")
        file = job.inputs.file(given, "map")
        planes, shown, stored = read_shown_map(file)
        job.outputs.sources[name] = Source.of(file, shown, stored)
        maps[name] = Exemplar(file.name, planes.to(job.device))
    return maps
