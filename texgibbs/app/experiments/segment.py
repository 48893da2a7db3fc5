"""Find texture boundaries and regions."""

import matplotlib
import torch

from texgibbs.app.reports.figures import figure, show_row
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.io import example_image
from texgibbs.perception import segment
from texgibbs.pictures.greys import stretched, without_outliers


def run(job: Job) -> Outcome:
    image = (
        _mosaic().to(job.device)
        if job.settings.image is None
        else without_outliers(job.inputs.only_picture().filled())
    )
    result = segment(
        image,
        "auto" if job.settings.regions is None else job.settings.regions,
        **job.settings.options("filters", "window", "bins"),
        generator=job.generator,
    )
    peak = float(result.gradient.max())
    pictures = {
        "image": image,
        "gradient": job.outputs.image(result.gradient[None, None] / (peak or 1), "gradient.png"),
        "boundaries": job.outputs.image(result.boundaries[None, None].float(), "boundaries.png"),
    }
    assert result.labels is not None
    labels, borders = result.labels.cpu(), result.boundaries.cpu()
    count = job.settings.regions or int(labels.max()) + 1
    job.outputs.image(labels[None, None] * (255 // max(1, count - 1)) / 255, "labels.png")
    tints = torch.tensor(matplotlib.color_sequences["tab10"]).T
    overlay = stretched(image).expand(-1, 3, -1, -1).cpu().lerp(tints[:, labels % 10], 0.35)
    shares = (labels.flatten().bincount(minlength=count) / labels.numel()).tolist()
    metrics = {"peak_gradient": peak, "region_shares": shares}
    covered = ", ".join(f"{each:.0%}" for each in shares)
    lines = [
        f"The texture gradient peaks at {peak:.3f}.",
        f"{count} textures cover {covered} of the image." if count > 1 else "It is one texture.",
    ]
    pictures["overlay"] = job.outputs.image(
        torch.where(borders, torch.tensor([1.0, 0, 0])[:, None, None], overlay), "overlay.png"
    )
    with figure(job.outputs.path("report.png"), 14, 4) as drawn:
        show_row(drawn, pictures)
    return Outcome(metrics, lines)


def _mosaic() -> torch.Tensor:
    """A disc of coarse gravel between grass and brick."""
    y, x = torch.meshgrid(*[torch.arange(256) - 128] * 2, indexing="ij")
    ground = torch.where(x < 0, example_image("grass"), example_image("brick"))
    gravel = torch.nn.functional.interpolate(
        example_image("gravel"), scale_factor=2, mode="bilinear"
    )
    return torch.where(x * x + y * y < 70**2, gravel[..., :256, :256], ground)
