"""The files, report and closing lines of a run that makes pictures."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from texgibbs.app.reports.figures import synthesis_report
from texgibbs.app.results.writer import Writer
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.histograms.distances import l1_distance
from texgibbs.io.tables import write_table
from texgibbs.learning.models import GibbsModel
from texgibbs.matching.maps import ALPHA
from texgibbs.models import TextureModel
from texgibbs.models.synthesis import Synthesis
from texgibbs.pictures.signals import to_signal


def _files_of(model: TextureModel, images: Tensor) -> list[tuple[str, Tensor, int]]:
    """`model.separate`, with each alpha channel joined to its map again."""
    files: list[tuple[str, Tensor, int]] = []
    for name, planes, bits in model.separate(images):
        if files and name == files[-1][0] + ALPHA:
            name, colours, depth = files.pop()
            planes, bits = torch.cat([colours, planes], 1), max(bits, depth)
        files.append((name, planes, bits))
    return files


def _save_maps(job: Job, result: Synthesis) -> tuple[dict[str, Tensor], Tensor]:
    """Write the pictures and any maps. Returns them by title, and the first sample as saved."""
    model, pictures, saved, suffixes = result.model, {}, [], []
    box = result.figures.get("box", ())  # of a large picture, only the filled part is shown
    exemplars = [] if result.exemplar is None else _files_of(model, result.exemplar[:1])
    for index, (name, images, bits) in enumerate(_files_of(model, result.images)):
        suffix = "_" + re.sub(r"[^\w.-]", "_", name) if name else ""
        if name[:1].isdigit() or suffix.lower() in suffixes:  # it would take another file's name
            suffix = f"_map{index}{suffix}"
        suffixes.append(suffix.lower())
        if exemplars:
            source = (given := job.outputs.sources.get(name)) and replace(given, hole=None)
            exemplar = exemplars[index][1][..., *box]
            exemplar = job.outputs.image(exemplar, f"exemplar{suffix}.png", bits, source)
            pictures[f"exemplar {name}".strip()] = exemplar
        saved.append(Writer(job).pictures(images, bits, suffix, name)[..., *box])
        pictures[f"synthesis {name}".strip()] = saved[-1]
    shown = {title: each[:, : 3 if each.shape[1] > 2 else 1] for title, each in pictures.items()}
    return shown, torch.cat(saved, 1)


def save_signals(job: Job, model: TextureModel, images: Tensor, name: str) -> None:
    """Write images one row high as the columns of a table, in the signal's own units."""
    header = [f"sample {index}" for index in range(len(images))]
    write_table(
        job.outputs.path(f"{name}.csv"),
        header,
        to_signal(images, model.units or (0.0, 1.0)).T.tolist(),
    )


def save_synthesis(
    job: Job,
    result: Synthesis,
    lines: Sequence[str] = (),
    panel: Callable[[Any], None] | None = None,
) -> Outcome:
    """Write the pictures, the model and the report, and measure the first picture as saved.

    `lines` are the method's own. `panel` draws on one more pair of axes beside the pictures.
    """
    model, writer = result.model, Writer(job)
    writer.model(model)
    pictures, saved = _save_maps(job, result)

    saved = result.figures.get("judged", saved)
    if model.units is not None and saved.shape[2] == 1:
        save_signals(job, model, result.images, "synthesis")
        pictures = {
            name: to_signal(each, model.units)[:, None, None] for name, each in pictures.items()
        }
    report, scales = job.outputs.path("report.png"), job.monitor.scales.pictures
    synthesis_report(report, pictures, panel, curves := model.curves(saved), scales)

    gibbs = isinstance(model, GibbsModel)
    figures, sweep_lines = job.monitor.summary.report() if gibbs else ({}, [])
    first = "The model has no target to measure against."
    if model.has_target:
        if len(curves) == len(model.names):  # those have been counted already
            errors = torch.stack([l1_distance(e.observed, e.synthesised) / 2 for e in curves])
        else:
            errors = model.errors(saved)[0]
        figures |= {"errors": errors, **model.figures(saved)}
        first = f"Error per histogram: mean {errors.mean():.3f}, worst {errors.max():.3f}."
    first = f"Size {result.images.shape[2]}×{result.images.shape[3]}. {first}"
    return writer.outcome(result, [first, *sweep_lines, *lines], **figures)
