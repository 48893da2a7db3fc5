"""Sketch an image, model the sketch, and sample a new one."""

from typing import Any

from torch import Tensor

from texgibbs.app.reports.figures import figure, show_row
from texgibbs.app.results.writer import Writer
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.errors import require_choice, require_count, require_size
from texgibbs.files import write_text
from texgibbs.io.drawings import draw_linelets, linelets_svg
from texgibbs.io.tables import write_table
from texgibbs.models.synthesis import Synthesis
from texgibbs.pictures.colour import to_grey
from texgibbs.pictures.greys import without_outliers
from texgibbs.sketch import (
    Sketch,
    SketchModel,
    fit_sketch_model,
    matching_pursuit,
    sample_posterior,
)

SAMPLE_SIDE = 256


def run(job: Job) -> Outcome:
    image = to_grey(job.inputs.exemplar()).cpu()
    image = without_outliers(image) if job.settings.robust else image
    size = require_size(job.settings.size or image.shape[2:])
    for key, value in job.settings.options("samples", "select").items():
        require_count(key, value)
    if job.settings.posterior is not None:
        require_choice("posterior", job.settings.posterior, ("gibbs", "metropolis"))
    sketch = matching_pursuit(
        image,
        **job.settings.options("atoms", "threshold", "window", "periodic"),
        **job.loop_options(),
    )
    if job.settings.posterior is not None:
        options = job.settings.options("steps", "activity", "spread", "noise")
        sketch = sample_posterior(
            image, sketch, job.settings.posterior, **options, **job.loop_options()
        )
    pictures = {
        "exemplar": job.outputs.image(image, "exemplar.png"),
        "reconstruction": job.outputs.image(sketch.paint(), "reconstruction.png"),
        "observed sketch": _save_sketch(job, sketch, "sketch"),
    }
    fit = fit_sketch_model(sketch, **job.settings.options("select", "share"), **job.loop_options())
    sampled = fit.model.synthesise(size, **job.settings.options("samples"), **job.loop_options())
    outcome = save(job, sampled, pictures)
    explained, held_out = sketch.explained(image), fit.held_out
    metrics = {
        "atoms": len(sketch),
        "explained": explained,
        "features": fit.features,
        "held_out_log_likelihood": held_out,
    }
    lines = [
        f"{len(sketch)} bases explain {explained:.1%} of the variance.",
        f"With {len(fit.features)} features the held-out log-likelihood per linelet is "
        f"{held_out['model']:.2f}. A Poisson process with the same shapes gets "
        f"{held_out['marked_poisson']:.2f}, and one with equally likely shapes "
        f"{held_out['poisson']:.2f}.",
    ]
    return Outcome(metrics | outcome.metrics, lines + outcome.lines)


def ask(job: Job, model: SketchModel) -> dict[str, Any]:
    """The arguments of the model's `synthesise`."""
    return {"size": SAMPLE_SIDE} | job.settings.options("size", "samples") | job.loop_options()


def save(job: Job, result: Synthesis, pictures: dict[str, Tensor] | None = None) -> Outcome:
    """Write sampled sketches and their paintings. The report shows them after `pictures`."""
    model, sketches, size = result.model, result.figures["sketches"], result.images.shape[2:]
    Writer(job).model(model)
    sampled = {
        "sampled sketch": _save_sketch(job, sketches[0], "sampled_sketch"),
        "synthesis": Writer(job).pictures(result.images),
    }
    weights = model.weights.detach().cpu()
    chosen = weights[1:].nonzero()[:60, 0] + 1
    with figure(job.outputs.path("report.png"), 15, 7.5) as drawn:
        top, bottom = drawn.subfigures(2, 1)
        show_row(top, (pictures or {}) | sampled)
        axes = bottom.subplots()
        axes.bar([model.features.names[k] for k in chosen], weights[chosen].numpy(), color="grey")
        axes.tick_params("x", rotation=90, labelsize=7)
        axes.set_ylabel("weight in the log-odds")
    count = len(sketches[0])
    return Outcome(
        {"sampled_atoms": count, "size": list(size)},
        [f"The sampled {size[0]}×{size[1]} sketch has {count} linelets, as calibrated."],
    )


def _save_sketch(job: Job, sketch: Sketch, name: str) -> Tensor:
    linelets, names = sketch.linelets(), sketch.dictionary.bank.names
    write_text(
        job.outputs.path(f"{name}.svg"), linelets_svg(linelets, sketch.size, sketch.periodic)
    )
    columns = linelets.tolist(), sketch.bases.tolist(), sketch.coefficients.tolist()
    rows = [
        (int(y), int(x), names[base], length, angle, weight)
        for (y, x, length, angle), base, weight in zip(*columns, strict=True)
    ]
    write_table(
        job.outputs.path(f"{name}.csv"),
        ("y", "x", "base", "length", "degrees", "coefficient"),
        rows,
    )
    return job.outputs.image(draw_linelets(linelets, sketch.size, sketch.periodic), f"{name}.png")
