"""The settings as Hydra's configs."""

from functools import cache

from hydra.core.config_store import ConfigStore

from texgibbs.app.settings.experiments import EXPERIMENTS, TASKS, Experiment


@cache
def register() -> None:
    """Tell Hydra of the experiments. It only gathers the values, which `checks.py` then types."""
    store = ConfigStore.instance().store
    store("shared", Experiment("", "").defaults("frame"), None, "_global_")
    for name, each in TASKS.items():
        store(name, each.defaults(name), "experiment" if name in EXPERIMENTS else None, "_global_")
