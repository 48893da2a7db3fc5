"""New pictures from a saved model."""

from texgibbs.app.experiments.sketch import sample_and_save
from texgibbs.app.job import Job, Outcome
from texgibbs.app.results import save_synthesis
from texgibbs.errors import require_positive, require_size
from texgibbs.learning import Synthesis
from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.pairwise import PairwiseModel
from texgibbs.models.spectral import SpectralModel
from texgibbs.sampling import sample
from texgibbs.sketch.model import SketchModel


def run(job: Job) -> Outcome:
    model = job.model()
    signal = isinstance(model, GibbsModel) and model.greys.units is not None
    size = 256 if job["size"] is None else job["size"]
    size = require_size((1, size) if signal and isinstance(size, int) else size)
    if isinstance(model, SketchModel):
        return sample_and_save(job, model, size, {})
    tolerance = job["tolerance"]
    if tolerance is None:  # twice what a fit aims at
        pairs = isinstance(model, PairwiseModel)
        tolerance = (
            2 * model.histogram.most_bins
            if pairs
            else 0.07
            if isinstance(model, SpectralModel)
            else 0.1
        )
    require_positive("tolerance", tolerance)
    options = job.options("samples", "sweeps", "steps", "steer", "temperature", "solver")
    images = sample(model, size, **options, **job.engine())
    swept = not isinstance(model, SpectralModel) or model.uses_sweeps(job["solver"])
    backend = job.backend if swept else "torch"
    return save_synthesis(
        job, Synthesis(model, images, None, model.meets(images, tolerance), backend)
    )
