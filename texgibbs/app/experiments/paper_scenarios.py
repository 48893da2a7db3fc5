"""Gimel'farb's two scenarios on the same families, under the published step and the default."""

from texgibbs.app.reports.figures import figure, show_row
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.methods import fit_csa


def run(job: Job) -> Outcome:
    image = job.inputs.exemplar()
    options = job.settings.options("levels", "steps", "sweeps", "size", "periodic") | job.engine()
    chosen = fit_csa(image, **job.settings.options("offsets", "select"), **options)
    assert chosen.exemplar is not None
    pictures = {"exemplar": job.outputs.image(chosen.exemplar, "exemplar.png")}
    curves, metrics, medians = {}, {}, {}
    for rule, label in ("auto", "default"), ("paper", "published"):
        for scenario in ("traditional", "csa"):
            # No run meets this tolerance, so all four take every step.
            result = fit_csa(
                image, chosen.model.offsets, scenario=scenario, rule=rule, tolerance=1e-9, **options
            )
            name = f"{scenario}, {label} step"
            pictures[name] = job.outputs.image(result.images, f"{scenario}_{label}.png")
            curves[name] = result.figures["distances"]
            metrics[f"{scenario}_{label}"] = result.figures["chi_square"]
            medians[f"{scenario}_{label}"] = result.figures["median_distance"]
    with figure(job.outputs.path("report.png"), 14, 7.5) as drawn:
        top, bottom = drawn.subfigures(2, 1, height_ratios=(3, 4))
        show_row(top, pictures)
        axes = bottom.subplots()
        for name, curve in curves.items():
            axes.semilogy(range(1, len(curve) + 1), curve, label=name)
        axes.set(xlabel="step of generation", ylabel="chi-square distance per family")
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.yaxis.set_minor_formatter("")
        axes.legend()
    lines = [
        f"Distance for {name}: {value:.0f}; median of the last steps {median or value:.0f}"
        for name, value, median in zip(curves, metrics.values(), medians.values(), strict=True)
    ]
    return Outcome(
        {
            "distances": metrics,
            "median_distances": medians,
            "offsets": chosen.model.offsets,
            "backend": chosen.backend,
        },
        lines,
    )
