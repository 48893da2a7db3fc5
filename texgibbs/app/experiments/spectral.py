"""Match an exemplar's spectral histogram."""

from pathlib import Path
from typing import Any

from torch import Tensor

from texgibbs.app.job import Job, Outcome
from texgibbs.app.results import save_synthesis
from texgibbs.app.settings.experiments import Spectral
from texgibbs.errors import InputError
from texgibbs.matching.fit import fit_spectral


def run(job: Job[Spectral]) -> Outcome:
    paths = job.settings.options("start", "mask")
    pictures: dict[str, Any] = {key: job.inputs.read(path) for key, path in paths.items()}
    exemplars, maps = job.inputs.images(), _maps(job)
    if "mask" not in pictures:  # a picture with a hole keeps its pixels
        exemplars = [job.inputs.shrunk(each) for each in exemplars]
        maps = {name: job.inputs.shrunk(each) for name, each in maps.items()}
    options = job.settings.options(
        *("joint", "filters", "learned", "levels", "bins", "solver", "steps", "sweeps"),
        *("size", "samples", "periodic", "tolerance"),
    )
    result = fit_spectral(exemplars, maps=maps, **options, **pictures, **job.engine())
    return save_synthesis(job, result)


def _maps(job: Job[Spectral]) -> dict[str, Tensor]:
    """The aligned maps, named after their files."""
    maps = {}
    for given in job.inputs.listed(job.settings.maps):
        if (name := Path(str(given)).stem) in maps:
            raise InputError(f"Two maps are called {name}; rename one of the files.")
        maps[name] = job.inputs.read(given)
    return maps
