"""The pictures, signals and models that a run's settings name."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from texgibbs.app.reports.scores import Scores
from texgibbs.app.runs.exemplars import Exemplar, advise_on_border
from texgibbs.app.runs.generated import GENERATED
from texgibbs.app.runs.gpus import device_for
from texgibbs.app.runs.outputs import Outputs
from texgibbs.app.runs.source import Source
from texgibbs.app.settings.keys import Settings
from texgibbs.errors import InputError, require_choice
from texgibbs.files import existing_file, expanded
from texgibbs.io import example_image, load_model, read_signal
from texgibbs.io.images import COLOUR_EXAMPLES, EXAMPLES, read_mask, read_shown
from texgibbs.io.labels import read_labels, source_files
from texgibbs.io.tables import TABLES, is_signal
from texgibbs.pictures.ignoring import BORDER, ignored_sites, is_value
from texgibbs.pictures.labels import LabelArray
from texgibbs.pictures.signals import from_signal

COUPLINGS = {"ising": 0.44, "potts": 1.2}  # by default


class Inputs:
    """Reads them onto the run's device, and records the hash of each file."""

    def __init__(
        self, settings: Settings, outputs: Outputs, device: torch.device, scores: Scores
    ) -> None:
        self.settings, self.outputs, self.device, self.scores = settings, outputs, device, scores
        self.folder = folder = outputs.folder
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
        return self._base / expanded(str(given))

    def file(self, given: object, what: str) -> Path:
        """An input file, whose hash is recorded."""
        file = existing_file(self.path(given), what)
        for each in source_files(file):
            self.folder.input(each)
        return file

    def labels(self, given: object, what: str = "image", read: Any = read_labels) -> LabelArray:
        """The picture or the volume at a path, which may be a folder of slices."""
        if not (path := self.path(given)).is_dir():
            return replace(read(self.file(given, what)), device=self.device)
        for each in source_files(path):
            self.folder.input(each)
        return replace(read_labels(path), device=self.device)

    def any_mask(self, given: object) -> Tensor | LabelArray:
        """The mask at a path, for a picture or a volume."""
        stored = self.labels(given, "mask")
        return stored if stored.values.ndim == 4 else self.mask(given)

    def ignore(self) -> list[Any]:
        """The entries of `ignore`, with each path replaced by its mask."""
        return [
            each if is_value(each) or each == BORDER else self.any_mask(each)
            for each in self.listed(self.settings.ignore)
        ]

    def picture_file(self, given: object) -> Path:
        """An input file that is to be a picture."""
        if self.path(given).suffix.lower() in TABLES:
            raise InputError(
                f"{given} is a signal, and this needs a picture; signals go to experiment=frame."
            )
        if self.path(given).is_dir():
            raise InputError(
                f"{given} is a folder; give a picture. Slices of a volume go to experiment=phases."
            )
        return self.file(given, "image")

    def picture(self, given: object) -> Exemplar:
        """The picture at a path, with its transparency, on the run's device."""
        file = self.picture_file(given)
        shown, stored = read_shown(file, bool(self.settings.robust))
        if given in self.listed(vars(self.settings)["image"])[:1]:
            self.outputs.sources.setdefault("", Source.of(file, shown, stored))
        image, opaque = shown.image, shown.known
        return Exemplar(
            file.name, image.to(self.device), None if opaque is None else opaque.to(self.device)
        )

    def read(self, given: object) -> Tensor:
        """The picture at a path, for uses that need every pixel in its place."""
        return self.picture(given).filled()

    def mask(self, given: object) -> Tensor:
        """`(H, W)`: the hole that the mask at a path marks."""
        return read_mask(self.file(given, "mask")).to(self.device)

    def pictures(self) -> list[Exemplar]:
        """The pictures of `image`, or else the built-in example, less what `ignore` marks."""
        found, entries = self._pictures(), self.ignore()
        if values := [each for each in entries if is_value(each)]:
            raise InputError(
                f"ignore={values[0]} is for experiment=phases; give a mask, or border."
            )
        if not entries:
            return found
        masks = ignored_sites([LabelArray(each.array) for each in found], entries)
        return [
            each.without(torch.from_numpy(m).to(self.device))
            for each, m in zip(found, masks, strict=True)
        ]

    def _pictures(self) -> list[Exemplar]:
        if given := self.listed(self.settings.image):
            return [self.picture(each) for each in given]
        name = require_choice(
            "example", self.settings.example, (*EXAMPLES, *COLOUR_EXAMPLES, *GENERATED)
        )
        image = GENERATED[name]() if name in GENERATED else example_image(name)
        image = from_signal(image)[0] if image.ndim == 1 else image
        return [Exemplar("The example", image.to(self.device))]

    def only_picture(self) -> Exemplar:
        """The one picture that an experiment works on."""
        first, *others = self.pictures()
        if others:
            raise InputError("This experiment takes one image; to sweep, use -m image=a.png,b.png.")
        return first

    def prepared(self, exemplar: Exemplar, crop: bool = True, shrink: bool = True) -> Exemplar:
        """A picture prepared for learning. Unless it may `crop`, it keeps its transparency."""
        if self.settings.image is not None:
            exemplar = exemplar.as_objects(self.settings.levels)
            if exemplar.known is None and not self.settings.periodic:
                advise_on_border(exemplar.name, exemplar.array)
        exemplar = exemplar.cropped() if crop else exemplar
        exemplar = exemplar.shrunk(self.settings) if shrink else exemplar
        if self.settings.image is not None:
            exemplar.advise()
        if self.settings.image or self.settings.flatten:
            exemplar = exemplar.lit(self.settings)
        self.scores.measure_against(exemplar.image, exemplar.known)
        return exemplar

    def exemplar(self) -> Tensor:
        """The one picture that an experiment learns from."""
        return self.prepared(self.only_picture()).image

    def image_or_signal(self, column: int | str | None = None) -> Tensor:
        """A picture within the size that filters can learn from, or a `(length,)` signal."""
        given = self.settings.image
        if isinstance(given, str) and is_signal(self.path(given)):
            return read_signal(self.file(given, "signal"), column).to(self.device)
        if given is None and self.settings.example in GENERATED and self.settings.ignore is None:
            return GENERATED[self.settings.example]().to(self.device)
        return self.exemplar()

    def model(self, key: str = "model", given: Any = None) -> Any:
        """The model that `key` names, or that one of its entries has `given`, on the device."""
        if (given := given or getattr(self.settings, key)) is None:
            raise InputError(
                f"This experiment needs a model; add {key}=runs/fur/model.pt or the like."
            )
        if isinstance(given, list):
            raise InputError(
                f"{key} is {given!r}; give one model. To sweep, use -m {key}=a.pt,b.pt."
            )
        if given in COUPLINGS and self.settings.task != "blend" and not self.path(given).is_file():
            model = _classic(given, self.settings)
        else:
            model = load_model(self.file(given, "model"), self.settings.energy)
        return model.to(device_for(model.kind, self.device))


def _classic(name: str, settings: Settings) -> Any:
    from texgibbs.methods import ising, potts  # slow to import, and most runs need neither

    coupling = COUPLINGS[name] if settings.coupling is None else settings.coupling
    levels = settings.levels or len(settings.greys or (0, 1))
    return ising(coupling) if name == "ising" else potts(levels, coupling)
