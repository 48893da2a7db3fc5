"""New pictures from a saved model."""

from texgibbs.app.job import Job, Outcome
from texgibbs.app.results import save_synthesis
from texgibbs.errors import require_positive
from texgibbs.learning.sampling import sample
from texgibbs.learning.synthesis import Synthesis


def run(job: Job) -> Outcome:
    model, tolerance = job.model(), require_positive("tolerance", job["tolerance"])
    options = job.options("size", "samples", "sweeps", "steer", "temperature")
    images = sample(model, **options, **job.engine())
    converged = model.meets(images, tolerance)
    return save_synthesis(job, Synthesis(model, images, None, converged, job.backend))
