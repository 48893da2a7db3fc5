"""The pictures, signals and models that a run's settings name."""

import math
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from texgibbs.app.folder import RunFolder
from texgibbs.app.generated import GENERATED
from texgibbs.app.notes import note
from texgibbs.app.settings.shared import Settings
from texgibbs.errors import InputError, require_choice, require_count
from texgibbs.files import existing_file
from texgibbs.io import example_image, load_model, read_image, read_signal
from texgibbs.io.images import COLOUR_EXAMPLES, EXAMPLES
from texgibbs.io.tables import TABLES, is_signal
from texgibbs.pictures.colour import bits_needed
from texgibbs.pictures.signals import from_signal

LARGEST_EXEMPLAR = 512**2


class Inputs:
    """Reads them onto the run's device, and records the hash of each file."""

    def __init__(self, settings: Settings, folder: RunFolder, device: torch.device) -> None:
        self.settings, self.folder, self.device = settings, folder, device
        # A resumed run reads relative paths from where the first one began.
        self._base = Path(folder.record["working_folder"])

    @staticmethod
    def listed(given: Any) -> list[Any]:
        """The entries of a key that takes nothing, one value or a list."""
        if given is None:
            return []
        return given if isinstance(given, list) else [given]

    def path(self, given: object) -> Path:
        """An input's path."""
        return self._base / Path(str(given)).expanduser()

    def file(self, given: object, what: str) -> Path:
        """An input file, whose hash is recorded."""
        file = existing_file(self.path(given), what)
        self.folder.input(file)
        return file

    def read(self, given: object) -> Tensor:
        """The picture at a path, on the run's device."""
        if self.path(given).suffix.lower() in TABLES:
            raise InputError(
                f"{given} is a signal, and this needs a picture; signals go to experiment=frame."
            )
        return read_image(self.file(given, "image")).to(self.device)

    def image_or_signal(self, column: int | str | None = None) -> Tensor:
        """A picture within the size that filters can learn from, or a `(length,)` signal."""
        given = self.settings.image
        if isinstance(given, str) and is_signal(self.path(given)):
            return read_signal(self.file(given, "signal"), column).to(self.device)
        if given is None and self.settings.example in GENERATED:
            return GENERATED[self.settings.example]().to(self.device)
        return self.shrunk(self.image())

    def model(self, key: str = "model") -> Any:
        """The saved model that `key` names, on the run's device."""
        if (given := getattr(self.settings, key)) is None:
            raise InputError(
                f"This experiment needs a model; add {key}=runs/fur/model.pt or the like."
            )
        return load_model(self.file(given, "model")).to(self.device)

    def images(self) -> list[Tensor]:
        """The pictures of `image`, or else the built-in example."""
        given = self.listed(self.settings.image)
        if not given:
            name = require_choice(
                "example", self.settings.example, (*EXAMPLES, *COLOUR_EXAMPLES, *GENERATED)
            )
            image = GENERATED[name]() if name in GENERATED else example_image(name)
            return [(from_signal(image)[0] if image.ndim == 1 else image).to(self.device)]
        return [self.read(each) for each in given]

    def image(self) -> Tensor:
        """The one picture that an experiment works on."""
        first, *others = self.images()
        if others:
            raise InputError("This experiment takes one image; to sweep, use -m image=a.png,b.png.")
        return first

    def shrunk(self, image: Tensor) -> Tensor:
        """`image` reduced by `shrink`; `auto` brings it within what filters can learn from."""
        height, width = image.shape[2:]
        if self.settings.shrink == "auto":
            factor = min(math.ceil(math.sqrt(height * width / LARGEST_EXEMPLAR)), height, width)
        else:
            factor = require_count("shrink", self.settings.shrink, 1, min(height, width))
        if factor == 1:
            return image
        note(
            f"The {height}×{width} image is shrunk {factor} times, to {height // factor}×"
            f"{width // factor}. Set shrink= to choose, or crop the image."
        )
        top = 2 ** bits_needed(image[..., ::factor, ::factor]) - 1  # the depth stays the same
        return (torch.nn.functional.avg_pool2d(image, factor) * top).round() / top
