"""The bits a pixel of a picture's lower half, under models of its upper half."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.app.reports.figures import figure
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.inference import bits_per_pixel, log_partition
from texgibbs.methods import fit_csa, fit_frame

REACH = 4  # of the autoregression's neighbourhood


def run(job: Job) -> Outcome:
    settings, (upper, lower) = job.settings, job.inputs.exemplar().chunk(2, 2)
    options = settings.options("steps") | job.engine()
    models = {
        f"FRAME, {count} filters": fit_frame(upper, "frame", select=count, **options).model
        for count in settings.counts
    }
    greys = next(iter(models.values())).greys
    # Without `normalise`, CSA chooses its levels as FRAME does.
    models["CSA"] = fit_csa(upper, levels=greys.levels, normalise=False, size=128, **options).model
    bits = {}
    for name, model in models.items():
        log_z = log_partition(
            model,
            96 if name == "CSA" else 64,
            **settings.options("chains", "sweeps"),
            **job.engine(),
        )
        bits[name] = bits_per_pixel(model, lower, log_z)[0].tolist()
    levels = [greys.quantise(each).cpu().double() for each in (upper, lower)]
    bits["Gaussian autoregression"] = [autoregression_bits(levels[0], levels[1], greys.levels)] * 2

    with figure(job.outputs.path("report.png"), 8, 5) as drawn:
        axes, (*frame, csa, gaussian) = drawn.subplots(), bits.values()
        axes.fill_between(
            settings.counts, *zip(*frame, strict=True), color="C0", linewidth=2, label="FRAME"
        )
        axes.axhspan(*csa, color="C1", label="CSA")
        axes.axhline(gaussian[0], color="C2", label="Gaussian autoregression")
        axes.set(xlabel="filters", ylabel="bits a pixel of the held-out half")
        axes.legend()
    lines = [f"{name}: {low:.3f} to {high:.3f} bits a pixel" for name, (low, high) in bits.items()]
    return Outcome({"bits": bits, "backend": job.sweep_backend()}, lines)


def autoregression_bits(learned: Tensor, judged: Tensor, levels: int) -> float:
    """Predict each level from the pixels before it by least squares, with a rounded Gaussian."""

    def split(image: Tensor) -> tuple[Tensor, Tensor]:
        windows = functional.unfold(image, (REACH + 1, 2 * REACH + 1))[0].T
        return functional.pad(windows[:, : -REACH - 1], (0, 1), value=1), windows[:, -REACH - 1]

    (before, own), (context, truth) = split(learned), split(judged)
    weights = torch.linalg.lstsq(before, own).solution
    variance = max(float((own - before @ weights).var()) - 1 / 12, 1e-3)  # rounding adds that much
    low, high = (
        torch.special.ndtr((truth + side - context @ weights) / variance**0.5)
        for side in (-0.5, 0.5)
    )
    chances = high.where(truth < levels - 1, 1) - low.where(truth > 0, 0)
    return -float(chances.clamp(min=1e-12).log().mean()) / math.log(2)
