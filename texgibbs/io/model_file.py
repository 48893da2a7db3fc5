"""Model files: plain dictionaries of tensors, described in docs/formats.md."""

from typing import Any

import torch

from texgibbs.errors import InputError
from texgibbs.filters.bank import FilterBank
from texgibbs.histograms.binning import Histogram
from texgibbs.io.files import PathLike, existing_file, replacing
from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.greys import GreyScale

FORMAT, VERSION = "texgibbs", 1


def save_model(model: GibbsModel, path: PathLike) -> None:
    """Write `model`, with all that sampling needs and no pixel of the exemplar."""
    contents = {
        "format": FORMAT,
        "version": VERSION,
        "kind": "gibbs",
        "filters": list(model.bank.names),
        "levels": model.levels,
        "state": {key: value.cpu().clone() for key, value in model.state_dict().items()},
    }
    with replacing(path) as scratch, scratch.open("wb") as file:
        torch.save(contents, file)


def load_model(path: PathLike) -> GibbsModel:
    """Read a model onto the CPU. No code from the file is run."""
    file = existing_file(path, "model")
    foreign = InputError(
        f"{file} is damaged or is not a texgibbs model; give the model.pt that a run left."
    )
    try:
        contents = torch.load(file, map_location="cpu", weights_only=True)
    except Exception as error:  # the unpickler raises whatever the bytes lead it to
        raise foreign from error
    if not isinstance(contents, dict) or contents.get("format") != FORMAT:
        raise foreign
    try:
        if contents["version"] > VERSION or contents["kind"] != "gibbs":
            raise InputError(f"{file} comes from a newer texgibbs; upgrade to open it.")
        return _gibbs(contents)
    except (KeyError, TypeError, RuntimeError) as error:
        raise foreign from error


def _gibbs(contents: dict[str, Any]) -> GibbsModel:
    state = contents["state"]
    kernels = {name: state[f"bank.kernel_{i}"] for i, name in enumerate(contents["filters"])}
    histogram = Histogram(*(state[f"histogram.{key}"] for key in ("low", "high", "bins")))
    model = GibbsModel(FilterBank(kernels), histogram, GreyScale(contents["levels"]))
    model.load_state_dict(state)
    return model
