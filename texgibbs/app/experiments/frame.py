"""Learn a FRAME model."""

from torch import Tensor

from texgibbs.app.figures import gallery
from texgibbs.app.job import Job, Outcome
from texgibbs.app.results import save_synthesis
from texgibbs.learning import Synthesis, fit_frame
from texgibbs.loops import Loop, Observer
from texgibbs.samplers.sweeps import Sweeps


class _Stages(Observer):
    """The chain after each filter has been learned."""

    def __init__(self) -> None:
        self.pictures: dict[str, Tensor] = {}

    def end(self, loop: Loop) -> None:
        if isinstance(loop, Sweeps) and loop.name in ("pursuit", "learning"):
            names = loop.model.names
            self.pictures[f"{len(names)} filters, the last {names[-1]}"] = loop.pictures()


def fit(job: Job, *observers: Observer) -> Synthesis:
    options = job.options(
        *("filters", "levels", "select", "steps", "size", "samples", "periodic"),
        *("bins", "criterion", "diffusion", "rule", "rate", "tolerance"),
    )
    engine = job.engine() | {"observers": [job, *observers]}
    return fit_frame(job.image_or_signal(), **options, **engine)


def run(job: Job) -> Outcome:
    stages = _Stages()
    result = fit(job, stages)
    if not job.primary:
        return Outcome({}, [])
    if job["stages"] and result.exemplar is not None:
        gallery(job.output("stages.png"), {"exemplar": result.exemplar} | stages.pictures)
    return save_synthesis(job, result)
