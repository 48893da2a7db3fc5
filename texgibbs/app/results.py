"""The files and closing lines that all synthesis experiments share."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from texgibbs.app.figures import synthesis_report
from texgibbs.app.job import Job, Outcome
from texgibbs.histograms.distances import l1_distance
from texgibbs.io import save_model
from texgibbs.io.tables import write_table
from texgibbs.learning.synthesis import Synthesis
from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.pairwise import PairwiseModel
from texgibbs.models.spectral import SpectralModel


def save_images(job: Job, images: Tensor, bits: int = 8) -> Tensor:
    """Write synthesis.png and its siblings, and return the first as saved."""
    saved, *_ = (
        job.save(image[None], f"synthesis_{index}.png" if index else "synthesis.png", bits)
        for index, image in enumerate(images)
    )
    if job.animation is not None:
        job.animation.save(saved, job.output("synthesis.gif"))
    return saved


def save_signals(job: Job, model: GibbsModel, images: Tensor, name: str) -> None:
    """Write images one row high as the columns of a table, in the signal's own units."""
    header = [f"sample {index}" for index in range(len(images))]
    write_table(job.output(f"{name}.csv"), header, model.greys.to_signal(images).T.tolist())


def save_synthesis(
    job: Job, result: Synthesis, panel: Callable[[Any], None] | None = None
) -> Outcome:
    """Write the pictures, the model and the report, and measure the first picture as saved.

    `panel` draws on one more pair of axes beside the report's pictures.
    """
    model, pictures = result.model, {}
    save_model(model, job.output("model.pt"))
    if result.exemplar is not None:
        pictures["exemplar"] = job.save(result.exemplar[:1], "exemplar.png", model.bits)
    saved = pictures["synthesis"] = save_images(job, result.images, model.bits)

    if isinstance(model, GibbsModel) and model.greys.units is not None and saved.shape[2] == 1:
        save_signals(job, model, result.images, "synthesis")
        pictures = {
            name: model.greys.to_signal(each)[:, None, None] for name, each in pictures.items()
        }

    statistics: Any = model.statistics if isinstance(model, SpectralModel) else model
    histograms, bins = statistics.histograms(saved)[0], statistics.histogram.bins.tolist()
    tables = [statistics.target, histograms] + (
        [model.potentials] if isinstance(model, GibbsModel) else []
    )
    curves = [[row[:count] for row, count in zip(table, bins, strict=True)] for table in tables]
    kernels = statistics.bank.kernels * (len(bins) // len(statistics.bank))
    synthesis_report(job.output("report.png"), pictures, panel, statistics.names, kernels, *curves)

    height, width = saved.shape[2:]
    metrics = {"size": [height, width], "converged": result.converged, "backend": result.backend}
    metrics |= {
        key: value for key, value in result.figures.items() if not isinstance(value, Tensor)
    }
    if not statistics.target.any():
        return Outcome(
            metrics, [f"Size {height}×{width}. The model has no target to measure against."]
        )
    errors = l1_distance(histograms, statistics.target) / 2
    mean, worst = float(errors.mean()), float(errors.max())
    metrics |= {
        "errors": dict(zip(statistics.names, errors.tolist(), strict=True)),
        "mean_error": mean,
        "worst_error": worst,
    }
    if isinstance(model, PairwiseModel):
        metrics["offsets"] = model.offsets
        metrics["chi_square"] = float(model.distance(histograms, height * width, differences=True))
    verdict = (
        "met its tolerance" if result.converged else "stopped at its cap, short of its tolerance"
    )
    lines = [
        f"Size {height}×{width}. Error per histogram: mean {mean:.3f}, worst {worst:.3f}.",
        f"The run {verdict}.",
    ]
    return Outcome(metrics, lines)
