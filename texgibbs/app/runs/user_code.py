"""The objects and the task that a config names in a user's own package. This runs that code."""

import sys
from collections.abc import Callable
from typing import Any

import torch
from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate

from texgibbs.app.runs.config_files import as_text
from texgibbs.app.settings.keys import Settings
from texgibbs.errors import InputError
from texgibbs.loops import Observer

TARGETS = "filters", "observers", "energy"
ADVICE = "Check its name and arguments, and that its package is installed or in the working folder."


def instantiate_targets(settings: Settings, folder: str) -> None:
    """Replace each `_target_` by its object. Random weights follow the run's seed."""
    values = vars(settings)  # this does not count as reading a key
    for key in (each for each in TARGETS if "_target_" in repr(values[each])):
        _look_in(folder)
        with torch.random.fork_rng([]):
            torch.manual_seed(settings.seed)
            try:
                values[key] = instantiate({key: as_text(values[key])}, _convert_="all")[key]
            except InstantiationException as error:
                reason = " ".join(str(error.__cause__ or error).split())
                raise InputError(f"{key} cannot be built: {reason} {ADVICE}") from error
    if not all(isinstance(each, Observer) for each in values["observers"] or []):
        raise InputError("observers must be a list of {_target_: NAME}, each a texgibbs.Observer.")
    if values["energy"] is not None and not isinstance(values["energy"], torch.nn.Module):
        raise InputError("energy must be {_target_: NAME}, where that gives a torch module.")


def users_task(name: str, folder: str) -> Callable[[Any], Any]:
    """The function of that dotted name, or the `run` of such a module."""
    _look_in(folder)
    try:
        found = get_object(name)
    except ImportError as error:
        reason = " ".join(str(error.__cause__ or error).split())
        raise InputError(f"There is no task {name}: {reason}. {ADVICE}") from error
    if not callable(task := getattr(found, "run", found)):
        raise InputError(f"The task {name} is no function; name one that takes the Job.")
    return task


def _look_in(folder: str) -> None:
    if folder not in sys.path:
        sys.path.append(folder)
