"""Train a network as an energy, and sample it."""

from texgibbs.app.results.pictures import save_synthesis
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.errors import InputError
from texgibbs.methods import fit_energy
from texgibbs.models import LocalEnergy


def run(job: Job) -> Outcome:
    settings, energy = job.settings, job.settings.energy
    if energy is None or settings.guide is None:
        raise InputError(
            "experiment=energy needs a guide, and a network: energy._target_=mine.network, or "
            "texgibbs.methods.energy.network to begin with."
        )
    if not isinstance(energy, LocalEnergy):
        energy = LocalEnergy(
            energy, **settings.options(*["levels"] * (settings.sampler == "gibbs"))
        )
    options = settings.options(
        *("sampler", "steps", "sweeps", "rate", "size", "samples", "chains", "periodic"),
        *("tolerance", "colour", *["guide"] * (settings.guide != "auto")),
    )
    exemplar = job.inputs.exemplar()
    result = fit_energy(exemplar, energy.to(job.device), **options, **job.loop_options())
    return save_synthesis(job, result)
