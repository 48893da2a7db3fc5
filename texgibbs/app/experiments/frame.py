"""Learn a FRAME model."""

from torch import Tensor

from texgibbs.app.reports.figures import gallery
from texgibbs.app.results.pictures import save_synthesis
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.app.runs.ranks import rank
from texgibbs.devices import chains_for
from texgibbs.learning import Synthesis
from texgibbs.loops import Loop, Observer
from texgibbs.methods import fit_frame
from texgibbs.methods.learned_filters import filters_to_learn
from texgibbs.samplers.sweeps import Sweeps


class _Stages(Observer):
    """The chain after each round of pursuit."""

    def __init__(self) -> None:
        self.pictures: dict[str, Tensor] = {}

    def end(self, loop: Loop) -> None:
        if isinstance(loop, Sweeps) and loop.name in ("pursuit", "learning"):
            names = loop.model.names
            self.pictures[f"{len(names)} filters, the last {names[-1]}"] = loop.pictures()


def fit(job: Job, *observers: Observer) -> Synthesis:
    settings, exemplar = job.settings, job.inputs.image_or_signal(job.settings.column)
    options = settings.options(
        *("filters", "levels", "select", "steps", "size", "samples", "periodic", "bins", "chains"),
        *("criterion", "diffusion", "rule", "rate", "tolerance", "robust", "batch"),
        *("thorough", "local_mean", "colour"),
    )
    if settings.select == "all":
        settings.unread("criterion")
    if job.begun_on.type != job.device.type:
        learned = exemplar.ndim > 1 and filters_to_learn(exemplar, settings.filters, options)
        options["chains"] = chains_for(job.begun_on, settings.chains, learned > 0)
    engine = job.engine()
    engine["observers"] += observers
    return fit_frame(exemplar, guide=settings.guide, **options, **engine)


def run(job: Job) -> Outcome:
    stages = _Stages()
    result = fit(job, stages)
    if rank() > 0:
        return Outcome({}, [])
    if job.settings.stages and result.exemplar is not None:
        gallery(job.outputs.path("stages.png"), {"exemplar": result.exemplar} | stages.pictures)
    return save_synthesis(job, result)
