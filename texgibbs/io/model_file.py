"""Model files, described in docs/formats.md."""

from typing import Any

from torch import nn

from texgibbs.errors import InputError
from texgibbs.io.archive import foreign, read_archive, write_archive
from texgibbs.io.files import PathLike
from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.pairwise import PairwiseModel
from texgibbs.models.spectral import SpectralModel
from texgibbs.sketch.model import SketchModel

# Each class has `settings()`, and `restore(settings, state)` to build a model of the right shape.
KINDS: dict[str, Any] = {
    "gibbs": GibbsModel,
    "pairwise": PairwiseModel,
    "spectral": SpectralModel,
    "sketch": SketchModel,
}


def save_model(model: nn.Module, path: PathLike) -> None:
    """Write `model`, with all that sampling needs."""
    kinds = [kind for kind, cls in KINDS.items() if type(model) is cls]
    if not kinds:
        raise InputError(f"A {type(model).__name__} is not a texgibbs model; give a fit's .model.")
    state = {key: value.cpu().clone() for key, value in model.state_dict().items()}
    write_archive(path, kinds[0], {"settings": KINDS[kinds[0]].settings(model), "state": state})


def load_model(path: PathLike) -> Any:
    """Read a model of any kind onto the CPU. No code from the file is run."""
    contents = read_archive(path, "model")
    if contents.get("kind") not in (*KINDS, "checkpoint", None):
        raise InputError(f"{path} holds a kind of model from a newer texgibbs; upgrade to open it.")
    try:
        model = KINDS[contents["kind"]].restore(contents["settings"], contents["state"])
        model.load_state_dict(contents["state"])
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise foreign(path, "model") from error
    return model
