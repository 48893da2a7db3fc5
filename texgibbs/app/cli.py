"""`texgibbs [IMAGE] [key=value ...]`. Nothing imports torch until the settings are checked."""

import io
import os
import sys
from pathlib import Path
from typing import Any, NoReturn

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from texgibbs import __version__
from texgibbs.app.runs import failures
from texgibbs.app.runs.arguments import OVERRIDE, hydra_arguments
from texgibbs.app.runs.launch import launch
from texgibbs.app.runs.sweep import Sweep, swept_values
from texgibbs.app.settings.help import help_page
from texgibbs.app.settings.store import register
from texgibbs.errors import InputError
from texgibbs.files import expanded

# Idle threads of torch and NumPy would spin, on cores that other work needs. Both read these once.
NO_BUSY_WAITING = {"OMP_WAIT_POLICY": "PASSIVE", "OPENBLAS_THREAD_TIMEOUT": "4"}


@hydra.main(config_path="pkg://texgibbs.conf", config_name="config", version_base="1.3")
def _task(config: DictConfig) -> float | None:
    hydra_config = HydraConfig.get()
    raw: Any = OmegaConf.to_container(
        hydra_config
    )  # resolving these again would read a path's ${...}
    folder, overrides = Path(raw["runtime"]["output_dir"]), raw["overrides"]["task"]
    sweep = hydra_config.mode == RunMode.MULTIRUN
    swept = swept_values(Path(hydra_config.sweep.dir), overrides) if sweep else {}
    try:
        if sweep:
            (folder / failures.ERROR).unlink(missing_ok=True)
        return launch(config, folder, overrides, swept)
    except Exception as error:
        if sweep:
            failures.record(error, folder, overrides, swept)
            raise failures.SweepFailed(Path(hydra_config.sweep.dir).absolute()) from None
        if isinstance(error, failures.USER_ERRORS):
            _fail(error)
        raise


def main() -> None:
    """Run the command. A user's mistake ends it with a line or two, and no traceback."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then leaves errors to the handlers below
    for name, value in NO_BUSY_WAITING.items():
        os.environ.setdefault(name, value)
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")  # large tensors take far fewer page faults
    out = sys.stdout
    if isinstance(out, io.TextIOWrapper) and (out.errors == "strict" or out.encoding != "utf-8"):
        out.reconfigure(errors="backslashreplace")  # a path or a × may not fit the locale
    try:
        register()
        if sys.argv[1:2] == ["--study"]:
            if len(sys.argv) != 3:
                raise InputError("--study takes the folder of a sweep, and nothing else.")
            _study(expanded(sys.argv[2]))
            return
        sys.argv[1:] = hydra_arguments(sys.argv[1:])
        if "--version" in sys.argv[1:]:
            print(f"texgibbs {__version__}")
        elif {"--help", "-h"} & set(sys.argv[1:]):
            print(help_page([word for word in sys.argv[1:] if OVERRIDE.match(word)]))
        else:
            Sweep.folder = None
            try:
                _task()
            finally:
                if Sweep.folder is not None and any(map(Path.is_dir, Sweep.folder.iterdir())):
                    _study(Sweep.folder)
    except (*failures.USER_ERRORS, failures.Stopped, failures.SweepFailed) as error:
        _fail(error)
    except KeyboardInterrupt:
        sys.exit(130)


def _study(folder: Path) -> None:
    from texgibbs.app.reports.study import write_study  # it needs torch

    print(write_study(folder))


def _fail(error: BaseException) -> NoReturn:
    print(f"texgibbs: {failures.explain(error)}", file=sys.stderr)
    sys.exit(128 + error.signal if isinstance(error, failures.Stopped) else 2)
