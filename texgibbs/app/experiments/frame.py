"""Learn a FRAME model."""

from texgibbs.app.job import Job, Outcome
from texgibbs.app.results import save_synthesis
from texgibbs.learning.frame import fit_frame


def run(job: Job) -> Outcome:
    options = job.options(
        *("filters", "levels", "select", "steps", "size", "samples", "periodic"),
        *("bins", "rule", "rate", "tolerance"),
    )
    return save_synthesis(job, fit_frame(job.shrunk(job.image()), **options, **job.engine()))
