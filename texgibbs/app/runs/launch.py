"""From Hydra's composed config to checked settings and a folder, and then the run."""

import gc
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from texgibbs.app.reports.notes import note
from texgibbs.app.runs.folder import METRICS, RunFolder
from texgibbs.app.runs.ranks import rank
from texgibbs.app.runs.sweep import run_name
from texgibbs.app.settings.checks import (
    check_ranges,
    checked,
    defaults_of,
    typed,
    unknown_key,
)
from texgibbs.app.settings.experiments import FIGURES, RUN
from texgibbs.errors import InputError, require_choice

CHANGEABLE_ON_RESUME = {"resume", "threads", "checkpoint_seconds", "device", "backend", "objective"}


def launch(
    composed: DictConfig, path: Path, overrides: list[str], swept: dict[str, str] | None = None
) -> float | None:
    """Run the experiment that Hydra has composed from `overrides`, in the folder `path`.

    `swept` is what sets a sweep's job apart. It returns the run's `objective`.
    """
    given = {re.split("[.=]", each.lstrip("+~"))[0] for each in overrides}
    folder = RunFolder(path)
    folder.record |= {"swept": swept, "events": run_name(swept)} if swept else {}
    with folder.locked():
        config = _checked(composed, overrides, given) | {"out": str(path)}
        objective = config["objective"]
        if objective is not None and "." not in config["task"]:
            require_choice("objective", objective, FIGURES)
        check_ranges(config)
        config = _take_folder(folder, config, given)
        if folder.finished:
            print(f"The run in {path} is already complete.")
            return _objective(folder, objective)
        chosen = _chosen(config, given) if rank() == 0 and not folder.resumed else set()

        with _collector_paused():
            from texgibbs.app.runs.job import run_job  # the first to need torch

        run_job(typed(config, spare=config), config, folder, chosen)
        return _objective(folder, objective) if rank() == 0 else None


def _objective(folder: RunFolder, name: str | None) -> float | None:
    metrics = folder.read(METRICS)
    if isinstance(value := metrics.get(name or "score"), int | float):
        return float(value)
    if name is not None:
        known = ", ".join(key for key in metrics if isinstance(metrics[key], int | float))
        raise InputError(f"The run is saved, but has no {name}; choose an objective among {known}.")
    return None


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Importing torch makes no garbage, but many objects that each collection would go through."""
    if "torch" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _checked(composed: DictConfig, overrides: list[str], given: set[str]) -> dict[str, Any]:
    """The value of every key, after the name of the experiment."""
    values: Any = OmegaConf.to_container(composed, resolve=True)
    label = values.pop("experiment", None)
    if isinstance(label, dict):  # Hydra nests the keys of a file with no `@package` line
        values |= {key: value for key, value in label.items() if key not in given}
    if not isinstance(label, str):
        label = HydraConfig.get().runtime.choices.get("experiment")
    # Keys of the user's own may be added with +, or be referred to by others as ${...}.
    added = {
        each.lstrip("+").partition("=")[0].split(".")[0] for each in overrides if each[0] == "+"
    }
    text = OmegaConf.to_yaml(composed)
    referenced = {key for key in values if f"${{{key}}}" in text or f"${{{key}." in text}
    config = checked(values, values if "." in str(values["task"]) else added | referenced)
    if "." in config["task"]:  # a user's task may read keys of its own
        config |= {key: values[key] for key in values if key not in config}
    for key in sorted(values.keys() - config.keys() - referenced):
        note(f"{key} has no effect in this run. {unknown_key(key)}")
    return {"experiment": config["task"] if "." in config["task"] else label, **config}


def _take_folder(folder: RunFolder, config: dict[str, Any], given: set[str]) -> dict[str, Any]:
    """Reopen the run that is to go on, or make sure that none is lost. Returns the run's config."""
    if config["resume"] is not None:
        if extra := sorted(given - CHANGEABLE_ON_RESUME):
            raise InputError(f"A resumed run keeps its settings; leave out {extra[0]}.")
        folder.changed = given
        return folder.reopen() | {key: config[key] for key in given - {"resume"}}
    sweep = HydraConfig.get().mode == RunMode.MULTIRUN
    if sweep and not config["overwrite"] and folder.holds(config):
        return folder.reopen()  # a scheduler restarts a pre-empted job with the same command
    if rank() == 0:
        folder.require_empty(config["overwrite"])
    return config


def _chosen(config: dict[str, Any], given: set[str]) -> set[str]:
    """The keys that the user has set, on the command line or in a file; but not the run's own."""
    defaults = defaults_of(config)
    return {key for key in defaults if key in given or config[key] != defaults[key]} - {
        *RUN.split()
    }
