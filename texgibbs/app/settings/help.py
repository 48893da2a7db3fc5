"""The page of `--help`. Hydra's own takes seconds, as it copies all configs for each group."""

import json
from dataclasses import fields
from importlib import resources
from typing import Any

import hydra
from omegaconf import OmegaConf

from texgibbs.app.settings.checks import schema_of
from texgibbs.app.settings.experiments import EXPERIMENTS

LONGEST_VALUE = 24
PAGE = """\
texgibbs learns a texture model from one picture, and makes new, tileable ones.

usage: texgibbs [-m] [IMAGE] [key=value ...]

IMAGE is the exemplar. Without it a built-in photograph is used. -m runs a sweep.

examples:
  texgibbs nuts.png experiment=spectral size=[512,512]
  texgibbs fur.png out=runs/fur
  texgibbs experiment=sample model=runs/fur/model.pt size=[512,512] samples=4
  texgibbs config=runs/fur seed=1 out=runs/again
  texgibbs resume=runs/fur
  texgibbs -m fur.png seed=0,1,2 +cluster=local

experiment=NAME chooses what to do:
{experiments}
  paper/NAME    rerun a published experiment:
                {papers}

The keys of this experiment, and their values (add experiment=NAME to see another's):
{keys}

--version shows the version, and --hydra-help Hydra's own flags."""


def help_page(overrides: list[str]) -> str:
    """The page, with the keys of the experiment that `overrides` choose."""
    with hydra.initialize_config_module("texgibbs.conf", version_base="1.3"):
        values: Any = OmegaConf.to_container(hydra.compose("config", overrides))
    papers = (resources.files("texgibbs.conf") / "experiment" / "paper").iterdir()
    return PAGE.format(
        experiments="\n".join(f"  {name:14}{each.__doc__}" for name, each in EXPERIMENTS.items()),
        papers=", ".join(sorted(each.name.removesuffix(".yaml") for each in papers)),
        keys=_keys(values),
    )


def _keys(values: dict[str, Any]) -> str:
    schema = schema_of(values)
    defaults, lines = schema(), []
    for each in fields(schema):
        if each.name != "task" and each.name in schema.keys():  # noqa: SIM118
            value = values.get(each.name, getattr(defaults, each.name))
            text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
            text = text if len(text) <= LONGEST_VALUE else text[: LONGEST_VALUE - 3] + "..."
            lines.append(f"  {each.name + '=' + text:32} {each.metadata['meaning']}")
    lines.append(f"  {'config=PATH':32} take the settings of a run's folder, or of a YAML file")
    return "\n".join(lines)
