"""The settings as Hydra's structured configs."""

from functools import cache

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from texgibbs.app.settings.experiments import EXPERIMENTS, OTHER_TASKS
from texgibbs.app.settings.shared import Settings


@cache
def register() -> None:
    """Tell Hydra of the experiments."""
    _store("shared", None, Settings)
    for group, schemas in ("experiment", EXPERIMENTS), (None, OTHER_TASKS):
        for name, schema in schemas.items():
            _store(name, group, schema)


def _store(name: str, group: str | None, schema: type[Settings]) -> None:
    node = OmegaConf.structured(schema)
    OmegaConf.set_struct(node, False)  # a file may name another task, so `typed` checks its keys
    ConfigStore.instance().store(name, node, group, "_global_")
