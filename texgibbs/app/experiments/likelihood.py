"""The bits a pixel of pictures under Gibbs models."""

from matplotlib.colors import Normalize

from texgibbs.app.reports.figures import figure, show
from texgibbs.app.reports.notes import note
from texgibbs.app.results.writer import Writer, numbered
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.errors import InputError
from texgibbs.inference import anomaly_map, bits_per_pixel, log_partition, surprise_map
from texgibbs.io.tables import write_table
from texgibbs.learning.models import GibbsModel

MAX_SHOWN = 6  # pictures in the report
MAPS = {
    "surprise": (surprise_map, "bits, given the other pixels"),
    "anomaly": (anomaly_map, "deviations from what is typical"),
}


def run(job: Job) -> Outcome:
    settings, periodic = job.settings, bool(job.settings.periodic)
    names = [str(each) for each in job.inputs.listed(settings.model)]
    models = [job.inputs.model(given=each) for each in names or [""]]
    pictures = [(each.name, each.cropped().image) for each in job.inputs.pictures()]
    for name, model in zip(names, models, strict=True):
        if not isinstance(model, GibbsModel):
            raise InputError(
                f"{name} is a {model.kind} model, with no likelihood; use frame or csa."
            )
        for _, image in pictures:
            model.histograms(image, periodic=periodic)  # it refuses a small one, before the work
    if len({(*each.greys.span.tolist(), each.levels) for each in models}) > 1:
        note("The models round a picture to different greys, so their bits are not comparable.")

    rows, lines = [], []
    for name, model in zip(names, models, strict=True):
        log_z = log_partition(model, **settings.options("size", "chains", "sweeps"), **job.engine())
        for title, image in pictures:
            lower, upper = bits_per_pixel(model, image, log_z, periodic=periodic)[0].tolist()
            rows.append([name, title, model.levels, lower, upper, log_z.is_tight])
            rows[-1].append(float(anomaly_map(model, image, periodic=periodic).max()))
            lines.append(f"{title} under {name}: {lower:.3f} to {upper:.3f} bits a pixel.")
        if not log_z.is_tight:
            lines.append("Those figures are too far apart to mean much; give more sweeps.")
    header = "model", "image", "levels", "lower", "upper", "tight", "anomaly"
    write_table(job.outputs.path("likelihood.csv"), header, rows)

    scales = {meaning: Normalize(0, 1) for _, meaning in MAPS.values()}  # all pictures share them
    with figure(job.outputs.path("report.png"), 14, 4.5 * len(pictures[:MAX_SHOWN])) as drawn:
        panels = drawn.subplots(len(pictures[:MAX_SHOWN]), 3, squeeze=False)
        for index, (title, image) in enumerate(pictures):
            maps = {}
            for name, (function, meaning) in MAPS.items():
                maps[meaning] = function(models[0], image, periodic=periodic)
                Writer(job).array(f"{numbered(index, name)}.tif", maps[meaning][0])
            if index < MAX_SHOWN:
                show(panels[index, 0], image, title)
                for axes, (meaning, pixels) in zip(panels[index, 1:], maps.items(), strict=True):
                    scale = scales[meaning]
                    scale.vmax = max(scale.vmax or 1, float(pixels.nan_to_num().max()))
                    show(axes, pixels, meaning, cmap="magma", norm=scale, vmin=None, vmax=None)
                    if axes.images:
                        drawn.colorbar(axes.images[0], ax=axes)
    metrics = {
        "bits_per_pixel": rows[0][3:5],
        "table": [dict(zip(header, row, strict=True)) for row in rows],
        "converged": all(row[5] for row in rows),
        "backend": job.sweep_backend(),
    }
    return Outcome(metrics, lines)
