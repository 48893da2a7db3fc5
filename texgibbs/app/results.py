"""The files and closing lines that all synthesis experiments share."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from texgibbs.app.figures import synthesis_report
from texgibbs.app.job import Job, Outcome
from texgibbs.io import save_model
from texgibbs.io.tables import write_table
from texgibbs.learning.synthesis import Synthesis
from texgibbs.models import TextureModel
from texgibbs.pictures.signals import to_signal


def save_images(job: Job, images: Tensor, bits: int = 8) -> Tensor:
    """Write synthesis.png and its siblings, and return the first as saved."""
    saved, *_ = (
        job.outputs.image(image[None], f"synthesis_{index}.png" if index else "synthesis.png", bits)
        for index, image in enumerate(images)
    )
    if job.monitor.animation is not None:
        job.monitor.animation.save(saved, job.outputs.path("synthesis.gif"))
    return saved


def save_signals(job: Job, model: TextureModel, images: Tensor, name: str) -> None:
    """Write images one row high as the columns of a table, in the signal's own units."""
    header = [f"sample {index}" for index in range(len(images))]
    write_table(
        job.outputs.path(f"{name}.csv"),
        header,
        to_signal(images, model.units or (0.0, 1.0)).T.tolist(),
    )


def save_synthesis(
    job: Job, result: Synthesis, panel: Callable[[Any], None] | None = None
) -> Outcome:
    """Write the pictures, the model and the report, and measure the first picture as saved.

    `panel` draws on one more pair of axes beside the report's pictures.
    """
    model, pictures = result.model, {}
    save_model(model, job.outputs.path("model.pt"))
    if result.exemplar is not None:
        pictures["exemplar"] = job.outputs.image(result.exemplar[:1], "exemplar.png", model.bits)
    saved = pictures["synthesis"] = save_images(job, result.images, model.bits)

    if model.units is not None and saved.shape[2] == 1:
        save_signals(job, model, result.images, "synthesis")
        pictures = {
            name: to_signal(each, model.units)[:, None, None] for name, each in pictures.items()
        }
    synthesis_report(job.outputs.path("report.png"), pictures, panel, model.curves(saved))

    height, width = saved.shape[2:]
    metrics = {"size": [height, width], "converged": result.converged, "backend": result.backend}
    metrics |= {
        key: value for key, value in result.figures.items() if not isinstance(value, Tensor)
    }
    if not model.has_target:
        return Outcome(
            metrics, [f"Size {height}×{width}. The model has no target to measure against."]
        )
    errors = model.errors(saved)[0]
    mean, worst = float(errors.mean()), float(errors.max())
    metrics |= {
        "errors": dict(zip(model.names, errors.tolist(), strict=True)),
        "mean_error": mean,
        "worst_error": worst,
        **model.figures(saved),
    }
    verdict = (
        "met its tolerance" if result.converged else "stopped at its cap, short of its tolerance"
    )
    lines = [
        f"Size {height}×{width}. Error per histogram: mean {mean:.3f}, worst {worst:.3f}.",
        f"The run {verdict}.",
    ]
    return Outcome(metrics, lines)
