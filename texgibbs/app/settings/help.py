"""The page of `--help`. Hydra's own takes seconds, as it copies all configs for each group."""

import json
from importlib import resources
from typing import Any

import hydra
from omegaconf import OmegaConf

from texgibbs.app.settings.checks import defaults_of, experiment_of
from texgibbs.app.settings.experiments import EXPERIMENTS
from texgibbs.app.settings.keys import meaning_of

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
  texgibbs -m fur.png experiment=frame,spectral,csa out=runs/study

experiment=NAME chooses what to do:
{experiments}
  paper/NAME    rerun a published experiment:
                {papers}

The keys of this experiment, and their values (add experiment=NAME to see another's):
{keys}

--study DIR makes a sweep's table again.
--version shows the version, and --hydra-help Hydra's own flags."""


def help_page(overrides: list[str]) -> str:
    """The page, with the keys of the experiment that `overrides` choose."""
    with hydra.initialize_config_module("texgibbs.conf", version_base="1.3"):
        values: Any = OmegaConf.to_container(hydra.compose("config", overrides))
    papers = (resources.files("texgibbs.conf") / "experiment" / "paper").iterdir()
    return PAGE.format(
        experiments="\n".join(f"  {name:14}{each.summary}" for name, each in EXPERIMENTS.items()),
        papers=", ".join(sorted(each.name.removesuffix(".yaml") for each in papers)),
        keys=_keys(values),
    )


def _keys(values: dict[str, Any]) -> str:
    values, lines = defaults_of(values) | values, []
    task = values.get("fit", "frame") if values["task"] == "compare" else values["task"]
    for key in experiment_of(values).keys[1:]:
        lines.append(f"  {key + '=' + as_written(values[key]):32} {meaning_of(key, task)}")
    lines.append(f"  {'config=PATH':32} take the settings of a run's folder, or of a YAML file")
    return "\n".join(lines)


def as_written(value: Any) -> str:
    """A value as on the command line, cut short if it is long."""
    text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
    return text if len(text) <= LONGEST_VALUE else text[: LONGEST_VALUE - 3] + "..."
