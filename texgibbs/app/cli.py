"""`texgibbs [IMAGE] [key=value ...]`."""

import os
import sys
from typing import NoReturn

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from texgibbs.app.arguments import hydra_arguments
from texgibbs.app.checkpoints import Stopped
from texgibbs.app.launch import launch
from texgibbs.errors import InputError


@hydra.main(config_path="pkg://texgibbs.conf", config_name="config", version_base="1.3")
def _task(config: DictConfig) -> None:
    try:
        launch(config)
    except (InputError, OSError, OmegaConfBaseException) as error:
        if HydraConfig.get().mode == RunMode.MULTIRUN:
            raise  # Hydra adds which job it was
        _fail(error)


def main() -> None:
    """Run the command. A user's mistake ends it with a line or two, and no traceback."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then leaves errors to the handlers below
    try:
        sys.argv[1:] = hydra_arguments(sys.argv[1:])
        _task()
    except (InputError, OSError, HydraException, OmegaConfBaseException, Stopped) as error:
        _fail(error)
    except (YAMLError, UnicodeDecodeError) as error:
        reason = " ".join(str(error).split())
        _fail(InputError(f"A config file cannot be read ({reason}); save it as YAML in UTF-8."))
    except KeyboardInterrupt:
        sys.exit(130)


def _explain(error: BaseException) -> str:
    if isinstance(error, InputError | Stopped):
        return str(error)
    if isinstance(error, OSError) and not isinstance(error, HydraException):
        return f"{error}. Check the path, its permissions and the free space on the disk."
    first = str(error).strip().splitlines()[0]
    if isinstance(error, MissingConfigException):
        return (
            f"There is no config {error.missing_cfg_file!r}; texgibbs --help lists the experiments."
        )
    if first.startswith("Could not override"):
        key = first.split("'")[1]
        return f"This experiment has no key {key!r}; add --help to the command to list its keys."
    if first.startswith("Ambiguous value"):
        return f"{first}. Add -m to sweep, or quote text with commas: \"key='a,b'\"."
    if isinstance(error, OmegaConfBaseException):
        return f"{first}. To keep ${{...}} as text, write 'key=\"\\${{...}}\"'."
    return f"{first.rstrip('.')}. See texgibbs --help."


def _fail(error: BaseException) -> NoReturn:
    print(f"texgibbs: {_explain(error)}", file=sys.stderr)
    sys.exit(128 + error.signal if isinstance(error, Stopped) else 2)
