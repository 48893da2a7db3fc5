"""Pictures and volumes of phases."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from texgibbs.app.reports.notes import note
from texgibbs.app.results.phases import check_keys, save_phases
from texgibbs.app.runs.exemplars import advise_on_border
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.app.runs.ranks import rank
from texgibbs.errors import InputNote
from texgibbs.io import read_known
from texgibbs.io.labels import read_maps
from texgibbs.io.tables import is_signal
from texgibbs.learning import Synthesis
from texgibbs.migrations import misread
from texgibbs.phases import PhaseModel, fit_phases, overlapping_spheres
from texgibbs.pictures.colour import bits_needed
from texgibbs.pictures.labels import LabelArray
from texgibbs.pictures.lengths import as_lengths, checked_unit
from texgibbs.pictures.objects import from_object_ids

EXAMPLE_SECTION, EXAMPLE_SIZE = (1, 384, 384), (64, 64, 64)
ASKED = "size", "samples", "fractions", "sweeps"
BLOCKS = "blocks.npy"  # the labels of a large output, until the run ends
SAMPLE_SIDES = {2: 256, 3: 128}


def run(job: Job) -> Outcome:
    settings = job.settings
    check_keys(job)
    options = settings.options(
        "levels", "periodic", "spacing", "unit", "windows", "novelty", *ASKED
    )
    options["pores"] = settings.pores
    options["ignore"] = job.inputs.ignore() or None

    for name, given in ("exemplar", settings.image), ("planes", settings.planes):
        if paths := job.inputs.listed(given):
            options[name] = [_exemplar(job, each) for each in paths]
    if settings.mask is not None:
        options["mask"] = job.inputs.any_mask(settings.mask)
    if not settings.image and not settings.planes:
        note("No image is given, so the exemplar is a section through overlapping spheres.")
        section = overlapping_spheres(EXAMPLE_SECTION, generator=torch.Generator().manual_seed(0))
        size = None if settings.spreads else EXAMPLE_SIZE
        options = {"exemplar": 255 * section[0].to(job.device), "size": size} | options
    options |= _evidence_and_engine(job) | job.loop_options()
    result = fit_phases(**options, batch=job.batch(), store=_store(job))
    if result.images.ndim == 5:
        settings.unread("novelty")
    return save(job, result)


def ask(job: Job, model: PhaseModel) -> dict[str, Any]:
    """The arguments of the model's `synthesise`. The model takes on a given spacing."""
    settings = job.settings
    check_keys(job)
    if settings.spacing is not None:
        axes = len(settings.spacing) if isinstance(settings.spacing, list) else 3
        lengths = as_lengths("spacing", settings.spacing, 2 if axes == 2 else 3)
        model.values = replace(
            model.values, spacing=lengths, unit=checked_unit(lengths, settings.unit)
        )
    asked: Any = {
        "size": None if settings.spreads else SAMPLE_SIDES[model.axes],
        "batch": job.batch(),
    }
    asked |= settings.options("tolerance", *ASKED) | {"pores": settings.pores, "store": _store(job)}
    return asked | _evidence_and_engine(job) | job.loop_options()


def _exemplar(job: Job, given: object) -> LabelArray:
    settings, labels, name = job.settings, job.inputs.labels(given), Path(str(given)).name
    if labels.inverted:
        note(
            f"{name} is displayed inverted. Its phases are its stored values, from white to black."
        )
    if labels.missing is not None:
        note(f"{labels.missing.mean():.1%} of {name} is transparent or no data, and is ignored.")
    elif settings.ignore is None and settings.mask is None and not settings.periodic:
        advise_on_border(name, labels.values, labels=True)
    if labels.values.ndim == 4 and settings.flatten:
        note("flatten has no effect on a volume.")
    flat = (
        labels.values.ndim == 3 and job.inputs.path(given).is_file() and not is_signal(Path(name))
    )
    if flat and (settings.flatten or (settings.levels and not from_object_ids(labels.values))):
        labels = _evenly_lit(job, given, labels)
    if misread(job.monitor.checkpoints.version, labels):
        note(f"An earlier texgibbs misread {name}, so this run starts again.")
        job.monitor.checkpoints.discard()
    return labels


def _evenly_lit(job: Job, given: object, labels: LabelArray) -> LabelArray:
    """A photograph, flattened if that is asked for."""
    with warnings.catch_warnings(action="ignore", category=InputNote):  # those are about scaling
        picture = job.inputs.picture(given)
    if (lit := picture.lit(job.settings)) is picture:
        return labels
    top = 2 ** bits_needed(lit.image) - 1
    values = (lit.array * top).round().astype(np.min_scalar_type(top))
    return replace(labels, values=values, palette=None, inverted=False)


def _store(job: Job) -> Path | None:
    store, checkpoints = job.outputs.folder.path / BLOCKS, job.monitor.checkpoints
    if any(each["name"] == "blocks" for each in checkpoints.states) and not store.exists():
        note(f"{BLOCKS} is gone, so this run starts again.")
        checkpoints.discard()
    if rank() == 0 and not job.outputs.folder.resumed and job.settings.spreads:
        store.unlink(missing_ok=True)
    return None if rank() or not job.settings.spreads else store


def _evidence_and_engine(job: Job) -> dict[str, Any]:
    """`WithPhaseEvidence`, with each path replaced by what its file holds."""
    settings, inputs = job.settings, job.inputs
    options = settings.options("zoom") if settings.spreads else {}
    if settings.observed is not None:
        options |= settings.options("blur", "noise", "greys")
        options["observed"] = inputs.labels(settings.observed, "scan")
        named = isinstance(settings.outside, str) and settings.outside != "auto"
        options["outside"] = inputs.any_mask(settings.outside) if named else settings.outside
        options["background"] = settings.background
    maps = inputs.listed(settings.probabilities)
    options["probabilities"] = [inputs.labels(each, "map", read_maps) for each in maps] or None
    if settings.known is not None:
        options["known"] = read_known(inputs.file(settings.known, "table of known points"))
        options |= settings.options("origin")
    return options | {"backend": job.backend, "threads": job.threads, "group": job.group}


def save(job: Job, result: Synthesis) -> Outcome:
    """Write the results, on the first rank."""
    if rank() > 0:
        return Outcome({}, [])
    outcome = save_phases(job, result)
    (job.outputs.folder.path / BLOCKS).unlink(missing_ok=True)
    return outcome
