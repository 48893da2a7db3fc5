"""Learn a model from designed histograms or moments."""

from texgibbs.app.results.pictures import save_synthesis
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.learning import Synthesis
from texgibbs.methods import fit_designed


def fit(job: Job) -> Synthesis:
    options = job.settings.options("levels", "size", "samples", "steps", "tolerance")
    return fit_designed(
        job.settings.filters, job.settings.targets, **options, device=job.device, **job.engine()
    )


def run(job: Job) -> Outcome:
    result = fit(job)
    worst = max(result.figures["pooled_errors"].values())
    return save_synthesis(job, result, [f"Over all chains the worst error is {worst:.3f}."])
