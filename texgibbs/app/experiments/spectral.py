"""Match an exemplar's spectral histogram."""

from texgibbs.app.job import Job, Outcome
from texgibbs.app.results import save_synthesis
from texgibbs.learning.spectral import fit_spectral


def run(job: Job) -> Outcome:
    pictures = {key: job.read(job[key]) for key in ("start", "mask") if job[key] is not None}
    exemplars = job.images()
    if "mask" not in pictures:  # a picture with a hole keeps its pixels
        exemplars = [job.shrunk(each) for each in exemplars]
    options = job.options(
        *("filters", "learned", "levels", "bins", "solver", "steps", "sweeps"),
        *("size", "samples", "periodic", "tolerance"),
    )
    return save_synthesis(job, fit_spectral(exemplars, **(options | pictures), **job.engine()))
