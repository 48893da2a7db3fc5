"""Fit a field of pixel pairs."""

from typing import Any

from texgibbs.app.reports.figures import SYNTHESISED
from texgibbs.app.results.pictures import save_synthesis
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.methods.csa import fit_csa
from texgibbs.models.synthesis import Synthesis


def run(job: Job) -> Outcome:
    options = job.settings.options(
        *("offsets", "levels", "select", "reach", "statistic", "grey", "normalise", "scenario"),
        *("steps", "sweeps", "size", "samples", "periodic", "rule", "rate", "tolerance", "robust"),
        *("chains", "batch", "colour"),
    )
    result = fit_csa(job.inputs.exemplar(), **options, **job.engine())
    if isinstance(options.get("offsets"), list):
        job.settings.unread("select")
    if options.get("scenario") != "traditional" and len(result.images) == 1:
        job.settings.unread("sweeps")
    line = f"Chi-square distance: {result.figures['chi_square']:.1f}"
    if (median := result.figures["median_distance"]) is not None:
        line += f"; the median of the last steps is {median:.1f}"
    return save_synthesis(job, result, [f"{line}."], lambda axes: _interaction_map(axes, result))


def _interaction_map(axes: Any, result: Synthesis) -> None:
    energies = result.figures["interaction_map"].cpu().numpy()
    down, across = energies.shape[0] / 2, energies.shape[1] / 2
    axes.imshow(energies, "gray_r", extent=(-across, across, down, -down))
    dy, dx = zip(*result.model.offsets, strict=True)
    axes.scatter(dx, dy, s=22, c="none", marker="s", edgecolors=SYNTHESISED)
    axes.set(title="interaction map, and the chosen families", xlabel="dx", ylabel="dy")
