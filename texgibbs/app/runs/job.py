"""What an experiment is given, and one run of it from start to end."""

import importlib
import time
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import torch
from hydra.core.hydra_config import HydraConfig

from texgibbs.app.reports.notes import note
from texgibbs.app.runs.folder import RunFolder
from texgibbs.app.runs.gpus import choose_device
from texgibbs.app.runs.inputs import Inputs
from texgibbs.app.runs.monitor import Monitor
from texgibbs.app.runs.outputs import Outputs
from texgibbs.app.runs.ranks import rank, world_size
from texgibbs.app.runs.resources import job_number, process_group, threads_per_job
from texgibbs.app.runs.user_code import instantiate_targets, users_task
from texgibbs.app.settings.checks import experiment_of
from texgibbs.app.settings.keys import Settings
from texgibbs.archive import VERSION
from texgibbs.devices import CPU, batch_for
from texgibbs.errors import InputError, InputNote, require_count
from texgibbs.memory import out_of_memory_named
from texgibbs.migrations import generator_was_on_device
from texgibbs.samplers.backends import choose_backend, native


@dataclass(frozen=True)
class Outcome:
    """What goes into metrics.json, and the lines that close the run."""

    metrics: dict[str, Any]
    lines: list[str]


@dataclass(frozen=True)
class Job:
    """The parts of a run, as its experiment uses them."""

    settings: Settings
    outputs: Outputs
    monitor: Monitor
    generator: torch.Generator
    device: torch.device
    backend: str  # it may be `auto`
    threads: int
    group: Any
    begun_on: torch.device  # a resumed run keeps the chains and batches that it chose there

    @property
    def inputs(self) -> Inputs:
        """The files that the settings name."""
        return Inputs(self.settings, self.outputs, self.device, self.monitor.scores)

    @property
    def config(self) -> dict[str, Any]:
        """The value of every key, among them those that only a user's own task reads."""
        return self.outputs.config

    def sweep_backend(self) -> str:
        """The backend that Gibbs sweeps have taken."""
        return choose_backend(self.backend, self.device)

    def batch(self) -> int:
        """How many samples to match together."""
        return batch_for(self.begun_on, self.settings.batch, self.settings.samples or 1)

    def loop_options(self) -> dict[str, Any]:
        """The generator and the observers, as arguments of a library function."""
        return {
            "generator": self.generator,
            "observers": [*(self.settings.observers or []), self.monitor],
        }

    def engine(self) -> dict[str, Any]:
        """`loop_options`, and the arguments that choose how Gibbs sweeps are run."""
        engine = {"backend": self.backend, "threads": self.threads, "group": self.group}
        return engine | {"move": self.settings.move} | self.loop_options()


def run_job(
    settings: Settings, config: dict[str, Any], folder: RunFolder, given: Collection[str] = ()
) -> None:
    """Run the experiment, and print its closing lines. `config` is what the folder records.

    Those of the `given` keys that it never looks at get a note.
    """
    start = time.perf_counter()
    if world_size() > 1 and not settings.spreads:
        raise InputError(
            "Only experiment=frame, and phases or samples with observed or probabilities, spread "
            "over ranks; run this one without torchrun."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputNote)
        warnings.showwarning = lambda message, *_, **__: note(str(message))
        device = choose_device(settings, job_number(HydraConfig.get()), folder.keeps("device"))
        threads = threads_per_job(settings.threads, HydraConfig.get())
        begun_on = torch.device(folder.record.get("device", device))
        moved = begun_on.type != device.type
        if moved and rank() == 0:
            note(
                f"This run began on {begun_on} and continues on {device}, so its image will differ "
                "from an unbroken run's."
            )
        backend = "auto" if moved and folder.keeps("backend") else settings.backend
        # On CUDA `auto` is settled only when a sampler has checked its kernel.
        open_choice = backend == "auto" and device.type == "cuda"
        chosen = backend if open_choice else choose_backend(backend, device)
        seed = require_count("seed", settings.seed, 0, 2**63 - 1)
        facts = {
            "backend": chosen,
            "device": str(device),
            "threads": threads,
            "seed": seed,
            "generator": "cpu",
            "format": VERSION,
        }
        instantiate_targets(settings, home := folder.record["working_folder"])
        if "." in settings.task:
            task = users_task(settings.task, home)
        else:
            task = importlib.import_module(f"texgibbs.app.experiments.{settings.task}").run
        outputs = Outputs(folder, config, facts)
        monitor = Monitor(settings, outputs, _backend_note(settings, device))
        on_device = folder.resumed and not moved and generator_was_on_device(folder.record)
        generator = torch.Generator(device if on_device else CPU).manual_seed(seed)
        torch.set_num_threads(threads)
        with out_of_memory_named(), monitor, process_group(device) as group:
            how: Any = {"device": device, "backend": backend, "threads": threads, "group": group}
            job = Job(settings, outputs, monitor, generator, begun_on=begun_on, **how)
            outcome = task(job)
            if rank() > 0:
                return
            if not isinstance(outcome, Outcome):
                raise InputError(f"The task {settings.task} must return an Outcome.")
            outcome = _scored(job, outcome)
            seconds = time.perf_counter() - start + monitor.checkpoints.earlier_seconds
            metrics = {"converged": True, "backend": "torch", **outcome.metrics, "seconds": seconds}
            outputs.finish(metrics)
    used = settings.read & {*experiment_of(config).keys}
    for key in sorted({*given} - (used if monitor.swept else used - {"backend", "move"})):
        note(f"{key} has no effect in this run.")
    print(f"Results: {folder.path}", *outcome.lines, sep="\n")
    swept = f", with Gibbs sweeps on the {metrics['backend']} backend" * monitor.swept
    print(f"Took {seconds:.1f} s ({device}){swept}.")


def _scored(job: Job, outcome: Outcome) -> Outcome:
    """Add the score, if the run has made a new picture from an exemplar."""
    folder, scores = job.outputs.folder, job.monitor.scores
    files, restores = folder.record["files"], job.config.get("mask") or job.config.get("observed")
    flat = "synthesis.png" in files and len(outcome.metrics.get("size", "HW")) == 2
    if restores or not flat or (scores.exemplar is None and "exemplar.png" not in files):
        return outcome
    if not (figures := scores.figures(folder.path)):
        return outcome
    line, figures = f"Score {figures['score']:.3f}; lower is better.", figures | outcome.metrics
    if (halves := figures["score_of_halves"]) is not None:
        line += f" The exemplar's halves score {halves:.3f} against each other."
    if figures["copied"] is not None:
        line += f" Copied: {figures['copied']:.0%}."
    return Outcome(figures, [*outcome.lines, line])


def _backend_note(settings: Settings, device: torch.device) -> str | None:
    """What to say before the first Gibbs sweep. On CUDA, `choose_backend` gives its own note."""
    if settings.backend != "auto" or device.type == "cuda":
        return None
    if reason := native.missing():
        return f"Gibbs sweeps take the slow torch path: {reason}"
    return (
        None
        if device.type == "cpu"
        else f"{device.type} has no fused sweep, so Gibbs sweeps run on the CPU."
    )
