"""Users' YAML files and earlier runs' settings, however they were saved, as Hydra experiments."""

import hashlib
import re
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from texgibbs.app.runs.folder import CONFIG, RECORD, RunFolder
from texgibbs.app.settings.checks import experiment_of
from texgibbs.app.settings.experiments import EXPERIMENTS
from texgibbs.app.settings.keys import KEYS
from texgibbs.errors import InputError
from texgibbs.files import existing_file, expanded, unicode_text

SUFFIXES = ".yaml", ".yml"
NOT_INHERITED = "out", "overwrite", "resume"
MAX_NESTING = 20  # files that build on one another


def find_file(stem: Path) -> Path | None:
    """The YAML file of that name, with or without its suffix."""
    names = [stem] if stem.suffix.lower() in SUFFIXES else [Path(f"{stem}{s}") for s in SUFFIXES]
    return next((each for each in names if each.is_file()), None)


def register_file(path: Path, experiment: str | None = None, depth: int = 0) -> str:
    """Store a file's settings, or a run's, in Hydra's group `experiment`. Returns their name.

    They build on `experiment` if that is given, and otherwise on the one that they name.
    """
    path = expanded(path).absolute()
    if path.is_dir() and not (path / CONFIG).is_file():
        raise InputError(f"{path} holds no {CONFIG}; give a run's folder, or a YAML file.")
    file = existing_file(path / CONFIG if path.is_dir() else path, "config")
    if depth > MAX_NESTING:
        raise InputError(f"The defaults of {file} lead back to it; take that entry out.")
    saved = file.name == CONFIG and file.with_name(RECORD).exists()
    values = _run_settings(file.parent) if saved else read_yaml(file)
    if not values:
        raise InputError(f"{file} holds no settings; write `key: value` in it, or leave it out.")

    named = values.get("experiment")
    if experiment is not None:
        values = {key: value for key, value in values.items() if key != "task"}
        base, named = f"/experiment/{experiment}", experiment
    elif "task" in values:
        experiment_of(values)  # it names a wrong task
        task = values.get("fit", "frame") if values["task"] == "compare" else values["task"]
        base = f"/experiment/{task}" if task in EXPERIMENTS else f"/{task}"
        base = "/experiment/frame" if "." in task else base
    else:
        base = f"/experiment/{named or 'frame'}"
    entries = values.get("defaults", [base])
    if not isinstance(entries, list):
        raise InputError(f"defaults in {file} must be a list, as in [/experiment/frame, _self_].")
    entries = [_entry(each, file, depth) for each in entries]
    values["defaults"] = entries if "_self_" in entries else _with_self(entries)
    values["experiment"] = named or file.stem

    name = "file_" + hashlib.sha256(bytes(file)).hexdigest()[:12]
    ConfigStore.instance().store(name, values, "experiment", "_global_")
    return name


def read_yaml(file: Path) -> dict[Any, Any]:
    """The keys and values of a file, with any `${...}` still in them."""
    try:
        values = OmegaConf.to_container(OmegaConf.create(unicode_text(file.read_bytes()) or "{}"))
    except (YAMLError, OmegaConfBaseException, AssertionError) as error:
        reason = " ".join(str(error).split()).replace('in "<unicode string>", ', "at ")
        raise InputError(f"{file} is not valid YAML ({reason}); write `key: value`.") from None
    if not isinstance(values, dict):
        raise InputError(f"{file} holds a list; write one `key: value` on each line.")
    return values


def as_text(value: Any) -> Any:
    """`value`, with each `${` escaped so that OmegaConf leaves it alone."""
    if isinstance(value, dict):
        return {key: as_text(each) for key, each in value.items()}
    if isinstance(value, list):
        return [as_text(each) for each in value]
    if isinstance(value, str):
        return re.sub(r"(\\*)\$\{", lambda match: match[1] * 2 + r"\${", value)
    return value


def _run_settings(path: Path) -> dict[str, Any]:
    """A run's settings. Its inputs lie where it began, unless they have moved with it."""
    folder = RunFolder(path)
    values = {key: value for key, value in folder.reopen().items() if key not in NOT_INHERITED}
    base = Path(folder.record.get("working_folder", "."))

    def located(given: Any) -> Any:
        if isinstance(given, list):
            return [located(each) for each in given]
        there = base / expanded(str(given))
        return str(there) if there.exists() else given

    paths = [key for key, each in KEYS.items() if each.metadata["path"]]
    return as_text(values | {key: located(values[key]) for key in paths if values.get(key)})


def _entry(entry: Any, file: Path, depth: int) -> Any:
    """An entry of a file's `defaults`. One that names a file beside it is read the same way."""
    if isinstance(entry, dict) and len(entry) == 1:
        [(group, option)] = entry.items()
        if re.fullmatch("(override )?/?experiment", str(group)):
            entry = f"/experiment/{option}"
        elif re.match("(override )?hydra/", str(group)):
            return {str(group).replace("hydra/", "/hydra/", 1): option}
    if isinstance(entry, str):
        beside = find_file(file.parent / entry.removeprefix("/experiment/"))
        if beside not in (None, file) and entry.removeprefix("/experiment/") not in EXPERIMENTS:
            assert beside is not None
            return f"/experiment/{register_file(beside, depth=depth + 1)}"
    return entry


def _with_self(entries: list[Any]) -> list[Any]:
    """Hydra wants overrides last, and the file's own keys should win over the rest."""
    last = [e for e in entries if isinstance(e, dict) and str(*e).startswith("override")]
    return [*(each for each in entries if each not in last), "_self_", *last]
