"""The settings as Hydra's configs."""

from functools import cache

from hydra.core.config_store import ConfigStore

from texgibbs.app.settings.experiments import (
    EXPERIMENTS,
    IN_FILES,
    SHARED,
    TASKS,
    Experiment,
)


@cache
def register() -> None:
    """Tell Hydra of the experiments. It only gathers the values, which `checks.py` then types."""
    store = ConfigStore.instance().store
    # `--cfg job` lists keys as they first appear: the run, the input, the output and the method.
    usual = Experiment("", "").defaults("frame")
    store("shared", {key: usual[key] for key in SHARED.split()}, None, "_global_")
    for name, each in TASKS.items():
        group = "experiment" if name in EXPERIMENTS and name not in IN_FILES else None
        store(name, each.defaults(name), group, "_global_")
