"""Model files, described in docs/formats.md."""

from importlib import import_module
from typing import Any

from torch import nn

from texgibbs.archive import foreign, read_archive
from texgibbs.errors import InputError
from texgibbs.files import PathLike
from texgibbs.migrations import upgrade_model
from texgibbs.models.base import KINDS, require_model
from texgibbs.models.local import LocalEnergy
from texgibbs.modes import entry_point


def save_model(model: nn.Module, path: PathLike) -> None:
    """Write a `TextureModel` of any kind; the same as `model.save(path)`."""
    require_model(model).save(path)


@entry_point
def load_model(path: PathLike, module: nn.Module | None = None) -> Any:
    """Read a model of any kind. No code from the file is run.

    Args:
        path: A file that `save_model` or a run wrote.
        module: For an `EnergyModel`, a module like the one that was trained. It gets its weights.

    Returns:
        The `TextureModel`, on the CPU.

    Raises:
        InputError: The file is missing, damaged, not a model, or from a newer texgibbs.
    """
    contents = read_archive(path, "model")
    for package in (
        "learning",
        "methods",
        "matching",
        "phases",
        "sketch",
    ):  # slow to import; each defines its kinds
        import_module(f"texgibbs.{package}")
    if contents.get("kind") not in (*KINDS, "checkpoint", None):
        raise InputError(
            f"{path} holds a model of the kind {contents['kind']!r}. Import the class that defines "
            "it first; or if it is from a newer texgibbs, upgrade."
        )
    if (contents.get("kind") == "energy") != (module is not None):
        raise InputError(
            f"{path} needs its network, as module= or energy._target_=, since files hold no code."
            if module is None
            else f"{path} holds no network's weights; leave out the module, or energy."
        )
    try:
        upgrade_model(contents["kind"], contents["settings"], contents["state"])
        module = module.module if isinstance(module, LocalEnergy) else module
        settings = contents["settings"] | ({} if module is None else {"module": module})
        model = KINDS[contents["kind"]].restore(settings, contents["state"])
        model.load_state_dict(contents["state"])
        vars(model).update({k: v for k, v in contents.get("usual", {}).items() if "usual_" in k})
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        if module is not None:
            raise InputError(f"The module does not fit the weights in {path}: {error}") from error
        raise foreign(path, "model") from error
    return model
