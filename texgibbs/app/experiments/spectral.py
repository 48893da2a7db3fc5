"""Match an exemplar's spectral histogram."""

from typing import Any

from texgibbs.app.job import Job, Outcome
from texgibbs.app.results import save_synthesis
from texgibbs.app.settings.experiments import Spectral
from texgibbs.matching.fit import fit_spectral


def run(job: Job[Spectral]) -> Outcome:
    paths = job.settings.options("start", "mask")
    pictures: dict[str, Any] = {key: job.inputs.read(path) for key, path in paths.items()}
    exemplars = job.inputs.images()
    if "mask" not in pictures:  # a picture with a hole keeps its pixels
        exemplars = [job.inputs.shrunk(each) for each in exemplars]
    options = job.settings.options(
        *("filters", "learned", "levels", "bins", "solver", "steps", "sweeps"),
        *("size", "samples", "periodic", "tolerance"),
    )
    return save_synthesis(job, fit_spectral(exemplars, **options, **pictures, **job.engine()))
