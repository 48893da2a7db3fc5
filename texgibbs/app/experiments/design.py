"""Learn a model from designed histograms or moments."""

from texgibbs.app.job import Job, Outcome
from texgibbs.app.results import save_synthesis
from texgibbs.learning import Synthesis, fit_designed


def fit(job: Job) -> Synthesis:
    options = job.options("levels", "size", "samples", "steps", "tolerance")
    return fit_designed(job["filters"], job["targets"], **options, **job.engine())


def run(job: Job) -> Outcome:
    result = fit(job)
    outcome = save_synthesis(job, result)
    worst = max(result.figures["pooled_errors"].values())
    outcome.lines.insert(-1, f"Over all chains the worst error is {worst:.3f}.")
    return outcome
