"""How a run that did not succeed ends: with a line that names the cause and the fix."""

import json
import traceback
from pathlib import Path

from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from texgibbs.app.runs.arguments import for_shell
from texgibbs.app.runs.sweep import SWEEP
from texgibbs.app.settings.checks import unknown_key
from texgibbs.app.settings.experiments import EXPERIMENTS
from texgibbs.errors import InputError, guess
from texgibbs.files import write_text

ERROR = "error.txt"
USER_ERRORS = (
    InputError,
    OSError,
    HydraException,
    OmegaConfBaseException,
    YAMLError,
    UnicodeDecodeError,
)


class Stopped(BaseException):
    """A signal ended the run. Like `KeyboardInterrupt`, it also ends a sweep."""

    def __init__(self, signal: int, folder: Path) -> None:
        super().__init__(signal, folder)
        self.signal, self.folder = signal, folder

    def __str__(self) -> str:
        if not self.folder.is_dir():
            return "Stopped."
        return f"Stopped. To continue: texgibbs {for_shell('resume', str(self.folder))}"


class SweepFailed(Exception):
    """Hydra passes on a sweep's first failure alone, so each job leaves its own in a file."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.folder = folder

    def __str__(self) -> str:
        began = (self.folder / SWEEP).stat().st_mtime_ns
        files = [each for each in self.folder.rglob(ERROR) if each.stat().st_mtime_ns >= began]
        files.sort(key=lambda each: (len(str(each)), each))
        lines = [f"  {f.parent}: {f.read_text(encoding='utf-8').splitlines()[0]}" for f in files]
        return "\n".join([f"{len(files)} of the sweep's jobs failed:", *lines])


def record(error: Exception, folder: Path, overrides: list[str], swept: dict[str, str]) -> None:
    """Write why a sweep's job failed into its folder. The last line holds its swept values."""
    job, values = " ".join(overrides), json.dumps(swept)
    if isinstance(error, USER_ERRORS):
        write_text(folder / ERROR, f"{explain(error)} ({job})\n{values}\n")
    else:
        trace = "".join(traceback.format_exception(error))
        write_text(
            folder / ERROR, f"{error!r}; {ERROR} has the traceback. ({job})\n{trace}{values}\n"
        )


def recorded(folder: Path) -> tuple[str, dict[str, str]]:
    """The cause and the swept values that `record` wrote."""
    lines = (folder / ERROR).read_text(encoding="utf-8").splitlines() or [""]
    return lines[0], json.loads(lines[-1]) if lines[-1].startswith("{") else {}


def explain(error: BaseException) -> str:
    """What to tell the user."""
    if isinstance(error, InputError | Stopped | SweepFailed):
        return str(error)
    if isinstance(error, YAMLError | UnicodeDecodeError):
        reason = " ".join(str(error).split())
        return f"A config file cannot be read ({reason}); save it as YAML in UTF-8."
    if isinstance(error, MissingConfigException):
        name = str(error.missing_cfg_file)
        near = guess(name.removeprefix("experiment/"), EXPERIMENTS)
        return f"There is no config {name!r}; texgibbs --help lists the experiments.{near}"
    if isinstance(error, OSError) and not isinstance(error, HydraException):
        return f"{error}. Check the path, its permissions and the free space on the disk."
    return _explain_hydra_error(error)


def _explain_hydra_error(error: BaseException) -> str:
    cause = (
        error if isinstance(error, OmegaConfBaseException) else error.__cause__ or error.__context__
    )
    first = (str(error) or str(cause)).strip().splitlines()[0]
    if first.startswith("Could not override"):
        return unknown_key(first.split("'")[1])
    if first.startswith("Ambiguous value"):
        return f"{first}. Add -m to sweep, or quote text with commas: \"key='a,b'\"."
    if isinstance(error, OmegaConfBaseException):
        return f"{first}. To keep ${{...}} as text, write 'key=\"\\${{...}}\"'."
    return f"{first.rstrip('.')}. See texgibbs --help."
