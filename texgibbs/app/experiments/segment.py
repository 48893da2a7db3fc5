"""Find texture boundaries and regions."""

import matplotlib
import torch
from skimage.segmentation import find_boundaries

from texgibbs.app.figures import figure, show_row
from texgibbs.app.job import Job, Outcome
from texgibbs.app.settings.experiments import Segment
from texgibbs.errors import require_count
from texgibbs.io import example_image
from texgibbs.perception import segment
from texgibbs.pictures.greys import stretched, without_strays


def run(job: Job[Segment]) -> Outcome:
    image = (
        _mosaic().to(job.device)
        if job.settings.image is None
        else without_strays(job.inputs.only_picture().filled())
    )
    result = segment(
        image,
        **job.settings.options("regions", "filters", "window", "bins"),
        generator=job.generator,
    )
    peak = float(result.gradient.max())
    pictures = {
        "image": image,
        "gradient": job.outputs.image(result.gradient[None, None] / (peak or 1), "gradient.png"),
        "boundaries": job.outputs.image(result.boundaries[None, None].float(), "boundaries.png"),
    }
    overlay, borders = stretched(image).expand(-1, 3, -1, -1).cpu(), result.boundaries.cpu()
    metrics: dict[str, object] = {"peak_gradient": peak}
    lines = [f"The texture gradient peaks at {peak:.3f}."]
    if result.labels is not None:
        labels, count = result.labels.cpu(), require_count("regions", job.settings.regions)
        job.outputs.image(labels[None, None] * (255 // (count - 1)) / 255, "labels.png")
        tints = torch.tensor(matplotlib.color_sequences["tab10"]).T
        overlay = overlay.lerp(tints[:, labels % 10], 0.35)
        borders = torch.from_numpy(find_boundaries(labels.numpy(), mode="inner"))
        shares = (labels.flatten().bincount(minlength=count) / labels.numel()).tolist()
        metrics["region_shares"] = shares
        lines.append(
            f"The regions cover {', '.join(f'{each:.0%}' for each in shares)} of the image."
        )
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
