"""What a Hydra sweep and its jobs record, so that a study can be made of their folders."""

import json
import re
from pathlib import Path
from typing import Any, ClassVar

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import OmegaConf

from texgibbs.app.settings.keys import KEYS
from texgibbs.files import write_text

SWEEP = "sweep.json"


class Sweep(Callback):
    """Notes a sweep's folder, and the keys that its jobs share.

    Hydra calls nothing at the end of a sweep in which a job has failed, so the command does that.
    """

    folder: ClassVar[Path | None] = None

    def on_multirun_start(self, config: Any, **_: Any) -> None:
        words: Any = OmegaConf.to_container(config.hydra.overrides.task)
        given = OverridesParser.create().parse_overrides(words)
        fixed = [each.key_or_group for each in given if not each.is_sweep_override()]
        Sweep.folder = Path(config.hydra.sweep.dir).absolute()
        write_text(Sweep.folder / SWEEP, json.dumps({"fixed": fixed}))


def swept_values(sweep: Path, overrides: list[str]) -> dict[str, str]:
    """What sets a job apart from the others, as text."""
    fixed = json.loads((sweep / SWEEP).read_bytes())["fixed"] if (sweep / SWEEP).exists() else []
    given = OverridesParser.create().parse_overrides(overrides)
    return {e.key_or_group: str(e.value()) for e in given if e.key_or_group not in fixed}


def short_values(swept: dict[str, str]) -> list[str]:
    """`key=value`, with only the last two parts of a path."""
    paths = {key for key, each in KEYS.items() if each.metadata["path"]}
    return [f"{k}={Path(*Path(v).parts[-2:]) if k in paths else v}" for k, v in swept.items()]


def run_name(swept: dict[str, str]) -> str:
    """The folder for a job's events, by which TensorBoard names it."""
    name = re.sub(r"[^\w.,=+\[\]-]", "_", ",".join(short_values(swept)))
    return name.encode()[:200].decode(errors="ignore")
