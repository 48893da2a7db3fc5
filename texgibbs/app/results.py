"""The files and closing lines that all synthesis experiments share."""

from torch import Tensor

from texgibbs.app.figures import synthesis_report
from texgibbs.app.job import Job, Outcome
from texgibbs.io import save_model
from texgibbs.learning.synthesis import Synthesis
from texgibbs.models.gibbs import GibbsModel


def save_synthesis(job: Job, result: Synthesis, extra: dict[str, Tensor] | None = None) -> Outcome:
    """Write the pictures, the model and the report, and measure the first picture as saved."""
    model = result.model
    save_model(model, job.output("model.pt"))
    bits = model.bits
    pictures = {}
    if result.exemplar is not None:
        pictures["exemplar"] = job.save(result.exemplar[:1], "exemplar.png", bits)
    saved, *_ = (
        job.save(image[None], f"synthesis_{index}.png" if index else "synthesis.png", bits)
        for index, image in enumerate(result.images)
    )
    if job.animation is not None:
        job.animation.save(saved, job.output("synthesis.gif"))
    report(job, model, pictures | {"synthesis": saved} | (extra or {}))

    errors = model.errors(saved)[0]
    mean, worst = float(errors.mean()), float(errors.max())
    metrics = {
        "errors": dict(zip(model.bank.names, errors.tolist(), strict=True)),
        "mean_error": mean,
        "worst_error": worst,
        "size": list(saved.shape[2:]),
        "converged": result.converged,
        "backend": result.backend,
    }
    verdict = (
        "met its tolerance" if result.converged else "stopped at its cap, short of its tolerance"
    )
    lines = [
        f"Size {saved.shape[2]}×{saved.shape[3]}. "
        f"Error over {len(errors)} filters: mean {mean:.3f}, worst {worst:.3f}.",
        f"The run {verdict}.",
    ]
    return Outcome(metrics | result.figures, lines)


def report(job: Job, model: GibbsModel, pictures: dict[str, Tensor]) -> None:
    """Draw report.png. Its histograms are those of the picture called `synthesis`."""
    bins = model.histogram.bins.tolist()

    def cut(table: Tensor) -> list[Tensor]:
        return [row[:count] for row, count in zip(table, bins, strict=True)]

    synthesis_report(
        job.output("report.png"),
        pictures,
        model.bank.names,
        model.bank.kernels,
        cut(model.target),
        cut(model.histograms(pictures["synthesis"])[0]),
        cut(model.potentials) if isinstance(model, GibbsModel) else None,
    )
