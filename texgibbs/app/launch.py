"""One run from start to end: its config, its experiment, and its closing lines."""

import importlib
import pkgutil
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from texgibbs.app import experiments
from texgibbs.app.folder import RunFolder
from texgibbs.app.job import Job
from texgibbs.app.observers import note
from texgibbs.app.resources import rank, threads_per_job, world_size
from texgibbs.errors import InputError, InputNote

FREE_ON_RESUME = {"resume", "threads", "checkpoint_seconds"}


def launch(composed: DictConfig) -> None:
    """Run the experiment that Hydra has composed."""
    hydra = HydraConfig.get()
    config: Any = OmegaConf.to_container(composed, resolve=True)
    raw: Any = OmegaConf.to_container(hydra)  # resolving these again would read a path's ${...}
    given = {each.lstrip("+~").partition("=")[0] for each in raw["overrides"]["task"]}
    # Hydra nests a file's keys if a byte-order mark or `---` hides its `# @package _global_` line.
    nested = config.pop("experiment", {})
    config |= {key: value for key, value in nested.items() if key not in given}
    folder = RunFolder(Path(raw["runtime"]["output_dir"]))
    config = {
        "experiment": hydra.runtime.choices.get("experiment"),
        **config,
        "out": str(folder.path),
    }
    try:
        if {"out", "resume", "hydra"} & set(nested):
            raise InputError(
                "The experiment's file must start with `# @package _global_`, with no byte-order "
                "mark."
            )
        if config["resume"] is not None:
            if extra := sorted(given - FREE_ON_RESUME):
                raise InputError(f"A resumed run keeps its settings; leave out {extra[0]}.")
            config = folder.reopen() | {key: config[key] for key in given - {"resume"}}
        elif hydra.mode == RunMode.MULTIRUN and not config["overwrite"] and folder.holds(config):
            folder.reopen()  # a scheduler restarts a pre-empted job with the same command
        elif rank() == 0:
            folder.require_vacant(config["overwrite"])
        if folder.finished:
            print(f"The run in {folder.path} is already complete.")
        else:
            _run(Job(config, folder, threads_per_job(config["threads"], hydra)), given)
    finally:
        with suppress(OSError):
            folder.path.rmdir()  # Hydra made it; it is empty if the input was refused


def _run(job: Job, given: set[str]) -> None:
    task, start = job["task"], time.perf_counter()
    if task not in {module.name for module in pkgutil.iter_modules(experiments.__path__)}:
        raise InputError(f"There is no task {task!r}; choose one with experiment=NAME.")
    if world_size() > 1 and task != "frame":
        raise InputError("Only experiment=frame spreads over ranks; run this one without torchrun.")
    with job, warnings.catch_warnings():
        warnings.simplefilter("default", InputNote)
        warnings.showwarning = lambda message, *_, **__: note(str(message))
        outcome = importlib.import_module(f"{experiments.__name__}.{task}").run(job)
        if not job.primary:
            return
        seconds = time.perf_counter() - start + job.earlier_seconds
        job.finish({"converged": True, "backend": "torch", **outcome.metrics, "seconds": seconds})
    for key in sorted(given & job.unused()):
        note(f"{key} has no effect in this run.")
    backend = outcome.metrics.get("backend", "torch")
    print(f"Results: {job.folder.path}", *outcome.lines, sep="\n")
    print(f"Took {seconds:.1f} s on the {backend} backend ({job.device}).")
