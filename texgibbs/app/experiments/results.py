"""The files and closing lines that all synthesis experiments share."""

import re
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from texgibbs.app.reports.figures import synthesis_report
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.errors import require_choice
from texgibbs.histograms.distances import l1_distance
from texgibbs.io import save_model
from texgibbs.io.tables import write_table
from texgibbs.learning.models import GibbsModel
from texgibbs.learning.synthesis import Synthesis
from texgibbs.matching.maps import ALPHA
from texgibbs.matching.novelty import looks_regular
from texgibbs.models import TextureModel
from texgibbs.pictures.signals import to_signal

CAPPED = "stopped at its cap on steps, short of its tolerance"


def sample_name(index: int) -> str:
    """The stem of a sample's file."""
    return f"synthesis_{index}" if index else "synthesis"


def check_formats(given: Any) -> list[str]:
    """The entries of `formats`; an `InputError` if one is unknown."""
    entries = given if isinstance(given, list) else [given] * bool(given)
    return [require_choice("formats", each, ("npy", "vti", "tif")) for each in entries]


def copy_lines(result: Synthesis) -> list[str]:
    """A warning if most of the result is found in an exemplar that does not repeat itself."""
    share, exemplar = result.figures.get("copied"), result.exemplar
    if share is None or share <= 0.5 or exemplar is None or looks_regular(exemplar):
        return []
    return [f"{share:.0%} of the result has a layout that is found in the exemplar; raise novelty."]


def save_images(job: Job, images: Tensor, bits: int = 8, suffix: str = "") -> Tensor:
    """Write synthesis.png and its siblings, and return the first as saved."""
    saved, *_ = (
        job.outputs.image(image[None], f"{sample_name(index)}{suffix}.png", bits)
        for index, image in enumerate(images)
    )
    if job.monitor.animation is not None and not suffix:
        job.monitor.animation.save(saved, job.outputs.path("synthesis.gif"))
    return saved


def _files_of(model: TextureModel, images: Tensor) -> list[tuple[str, Tensor, int]]:
    """`model.separate`, with each alpha channel joined to its map again."""
    files: list[tuple[str, Tensor, int]] = []
    for name, own, bits in model.separate(images):
        if files and name == files[-1][0] + ALPHA:
            name, colours, depth = files.pop()
            own, bits = torch.cat([colours, own], 1), max(bits, depth)
        files.append((name, own, bits))
    return files


def _save_maps(job: Job, result: Synthesis) -> tuple[dict[str, Tensor], Tensor]:
    """Write the pictures and any maps. Returns them by title, and the first sample as saved."""
    model, pictures, saved, suffixes = result.model, {}, [], []
    exemplars = [] if result.exemplar is None else _files_of(model, result.exemplar[:1])
    for index, (name, images, bits) in enumerate(_files_of(model, result.images)):
        suffix = "_" + re.sub(r"[^\w.-]", "_", name) if name else ""
        if name[:1].isdigit() or suffix.lower() in suffixes:  # it would take another file's name
            suffix = f"_map{index}{suffix}"
        suffixes.append(suffix.lower())
        if exemplars:
            exemplar = job.outputs.image(exemplars[index][1], f"exemplar{suffix}.png", bits)
            pictures[f"exemplar {name}".strip()] = exemplar
        saved.append(save_images(job, images, bits, suffix))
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
    job: Job, result: Synthesis, panel: Callable[[Any], None] | None = None, failure: str = CAPPED
) -> Outcome:
    """Write the pictures, the model and the report, and measure the first picture as saved.

    `panel` draws on one more pair of axes beside the report's pictures. `failure` says what
    became of a run that has not converged.
    """
    model = result.model
    save_model(model, job.outputs.path("model.pt"))
    pictures, saved = _save_maps(job, result)

    if model.units is not None and saved.shape[2] == 1:
        save_signals(job, model, result.images, "synthesis")
        pictures = {
            name: to_signal(each, model.units)[:, None, None] for name, each in pictures.items()
        }
    report, scales = job.outputs.path("report.png"), job.monitor.scales.pictures
    synthesis_report(report, pictures, panel, curves := model.curves(saved), scales)

    height, width = saved.shape[2:]
    metrics = {"size": [height, width], "converged": result.converged, "backend": result.backend}
    metrics |= {
        key: value for key, value in result.figures.items() if not isinstance(value, Tensor)
    }
    figures, sweep_lines = (
        job.monitor.summary.report() if isinstance(model, GibbsModel) else ({}, [])
    )
    metrics |= figures
    if not model.has_target:
        first = f"Size {height}×{width}. The model has no target to measure against."
        return Outcome(metrics, [first, *sweep_lines])
    if len(curves) == len(model.names):  # those have been counted already
        errors = torch.stack([l1_distance(each.observed, each.synthesised) / 2 for each in curves])
    else:
        errors = model.errors(saved)[0]
    mean, worst = float(errors.mean()), float(errors.max())
    metrics |= {
        "errors": dict(zip(model.names, errors.tolist(), strict=True)),
        "mean_error": mean,
        "worst_error": worst,
        **model.figures(saved),
    }
    verdict = "met its tolerance" if result.converged else failure
    lines = [
        f"Size {height}×{width}. Error per histogram: mean {mean:.3f}, worst {worst:.3f}.",
        *sweep_lines,
        f"The run {verdict}.",
        *copy_lines(result),
    ]
    return Outcome(metrics, lines)
