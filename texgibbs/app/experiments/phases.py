"""Pictures and volumes of phases."""

from dataclasses import replace
from typing import Any

import torch

from texgibbs.app.job import Job, Outcome
from texgibbs.app.notes import note
from texgibbs.app.phase_results import check_keys, save_phases
from texgibbs.app.settings.experiments import Phases, Sample
from texgibbs.io import read_known, read_labels
from texgibbs.learning import Synthesis
from texgibbs.phases import PhaseModel, fit_phases, overlapping_spheres
from texgibbs.phases.fit import TOLERANCE
from texgibbs.pictures.labels import LabelArray

EXAMPLE_SECTION, EXAMPLE_SIZE = (1, 384, 384), (64, 64, 64)
SAMPLE_SIDES = {2: 256, 3: 128}


def run(job: Job[Phases]) -> Outcome:
    settings = job.settings
    check_keys(settings)
    options = settings.options("size", "samples", "fractions", "levels", "periodic", "sweeps")

    def read(given: object) -> LabelArray:
        return replace(read_labels(job.inputs.file(given, "image")), device=job.device)

    for name, given in ("exemplar", settings.image), ("planes", settings.planes):
        if paths := job.inputs.listed(given):
            options[name] = [read(each) for each in paths]
    if settings.mask is not None:
        options["mask"] = read(settings.mask)
    if not settings.image and not settings.planes:
        note("No image is given, so the exemplar is a section through overlapping spheres.")
        section = overlapping_spheres(EXAMPLE_SECTION, generator=torch.Generator().manual_seed(0))
        options = {"exemplar": 255 * section[0].to(job.device), "size": EXAMPLE_SIZE} | options
    return save_phases(job, fit_phases(**options, **_shared(job)))


def sample_and_save(job: Job[Sample], model: PhaseModel, size: Any) -> Outcome:
    """`experiment=sample` for a model of phases."""
    settings = job.settings
    check_keys(settings)
    options = settings.options("samples", "fractions", "sweeps")
    images = model.sample(
        SAMPLE_SIDES[model.axes] if size is None else size, **options, **_shared(job)
    )
    converged = model.meets(images, TOLERANCE if settings.tolerance is None else settings.tolerance)
    backend = "native" if job.backend == "native" else "torch"
    return save_phases(job, Synthesis(model, images, None, converged, backend))


def _shared(job: Job[Phases] | Job[Sample]) -> dict[str, Any]:
    path = job.settings.known
    known = None if path is None else read_known(job.inputs.file(path, "table of known points"))
    return {"known": known, "backend": job.backend, "threads": job.threads, **job.watched()}
