"""What an experiment is given, and one run of it from start to end."""

import importlib
import time
import warnings
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import torch
from hydra.core.hydra_config import HydraConfig

from texgibbs.app.folder import RunFolder
from texgibbs.app.inputs import Inputs
from texgibbs.app.monitor import Monitor
from texgibbs.app.notes import note
from texgibbs.app.outputs import Outputs
from texgibbs.app.ranks import rank, world_size
from texgibbs.app.resources import choose_device, joined_ranks, threads_per_job
from texgibbs.app.settings.shared import Settings
from texgibbs.errors import InputError, InputNote, require_count
from texgibbs.memory import out_of_memory_named
from texgibbs.samplers.backends import choose_backend, native

Keys = TypeVar("Keys", bound=Settings, covariant=True)


@dataclass(frozen=True)
class Outcome:
    """What goes into metrics.json, and the lines that close the run."""

    metrics: dict[str, Any]
    lines: list[str]


@dataclass(frozen=True)
class Job(Generic[Keys]):
    """The parts of a run, as its experiment uses them."""

    settings: Keys
    outputs: Outputs
    monitor: Monitor
    generator: torch.Generator
    device: torch.device
    backend: str
    threads: int
    group: Any

    @property
    def inputs(self) -> Inputs:
        """The files that the settings name."""
        return Inputs(self.settings, self.outputs.folder, self.device)

    def watched(self) -> dict[str, Any]:
        """The arguments of a function with random loops."""
        return {"generator": self.generator, "observers": [self.monitor]}

    def engine(self) -> dict[str, Any]:
        """Those, and the arguments of a function with Gibbs sweeps."""
        own = {"backend": self.backend, "threads": self.threads, "group": self.group}
        return own | {"move": self.settings.move} | self.watched()


def run_job(settings: Settings, config: dict[str, Any], folder: RunFolder) -> None:
    """Run the experiment, and print its closing lines. `config` is what the folder records."""
    start = time.perf_counter()
    if world_size() > 1 and settings.task != "frame":
        raise InputError("Only experiment=frame spreads over ranks; run this one without torchrun.")
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputNote)
        warnings.showwarning = lambda message, *_, **__: note(str(message))
        device, threads = (
            choose_device(settings.device),
            threads_per_job(settings.threads, HydraConfig.get()),
        )
        backend, seed = (
            choose_backend(settings.backend, device),
            require_count("seed", settings.seed, 0, 2**63 - 1),
        )
        facts = {"backend": backend, "device": str(device), "threads": threads, "seed": seed}
        outputs = Outputs(folder, config, facts)
        slow = settings.backend == "auto" and device.type == "cpu" and native.missing()
        monitor = Monitor(
            settings, outputs, f"Gibbs sweeps take the slow torch path: {slow}" if slow else None
        )
        generator = torch.Generator(device).manual_seed(seed)
        torch.set_num_threads(threads)
        with out_of_memory_named(), monitor, joined_ranks(device) as group:
            job = Job(settings, outputs, monitor, generator, device, backend, threads, group)
            outcome = importlib.import_module(f"texgibbs.app.experiments.{settings.task}").run(job)
            if rank() > 0:
                return
            seconds = time.perf_counter() - start + monitor.checkpoints.earlier_seconds
            metrics = {"converged": True, "backend": "torch", **outcome.metrics, "seconds": seconds}
            outputs.finish(metrics)
    print(f"Results: {folder.path}", *outcome.lines, sep="\n")
    print(f"Took {seconds:.1f} s on the {metrics['backend']} backend ({device}).")
