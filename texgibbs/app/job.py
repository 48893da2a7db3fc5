"""What an experiment is given: its settings, inputs, observers and a place for its results."""

import json
import math
import platform
import sys
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor
from tqdm import tqdm

from texgibbs.app.checkpoints import Checkpoints
from texgibbs.app.folder import CHECKPOINT, METRICS, RunFolder
from texgibbs.app.observers import Animation, Board, ProgressBar
from texgibbs.app.resources import choose_device
from texgibbs.errors import InputError, require_count, require_positive
from texgibbs.io import example_image, load_model, read_image, write_image
from texgibbs.io.files import existing_file
from texgibbs.loops import Loop, Observer
from texgibbs.samplers.backends import choose_backend, native
from texgibbs.samplers.sweeps import Sweeps

LARGEST_EXEMPLAR = 512**2
SWITCHES = ("periodic", "overwrite", "animation")


@dataclass(frozen=True)
class Outcome:
    """What goes into metrics.json, and the lines that close the run."""

    metrics: dict[str, Any]
    lines: list[str]


def note(text: str) -> None:
    """Tell the user something, above any progress bar."""
    tqdm.write(f"Note: {text}", file=sys.stderr)


class Job(Observer):
    """One run. It passes each loop on to its observers, and claims the folder at the first."""

    def __init__(self, config: dict[str, Any], folder: RunFolder, threads: int) -> None:
        self.config, self.folder, self.threads = config, folder, threads
        self._used = {"experiment", "out", "overwrite", "resume", "threads"}
        for key in SWITCHES:
            if not isinstance(config[key], int):
                raise InputError(f"{key} is {config[key]!r}; give true or false.")
        self.device = choose_device(self["device"])
        self.backend = choose_backend(self["backend"], self.device)
        seed = require_count("seed", self["seed"], 0, 2**63 - 1)
        self.generator = torch.Generator(self.device).manual_seed(seed)
        # A resumed run reads relative paths from where the first one began.
        self._base = Path(folder.record.setdefault("working_folder", str(Path.cwd())))
        every = require_positive("checkpoint_seconds", self["checkpoint_seconds"])
        self._checkpoints = Checkpoints(
            folder.path / CHECKPOINT, every, folder.resumed, self._flush
        )
        self.earlier_seconds = self._checkpoints.earlier_seconds
        self.animation = Animation() if self["animation"] else None
        self._bar, self._warned = ProgressBar(), False
        self._board: Board | None = None

    def __enter__(self) -> Self:
        torch.set_num_threads(self.threads)
        self._checkpoints.listen()
        return self

    def __exit__(self, *_: object) -> None:
        self._checkpoints.close()
        self._bar.close()
        if self._board is not None:
            self._board.writer.close()

    def __getitem__(self, key: str) -> Any:
        self._used.add(key)
        return self.config[key]

    def options(self, *keys: str) -> dict[str, Any]:
        """The settings that are not null, as arguments of a library function."""
        return {key: self[key] for key in keys if self[key] is not None}

    def unused(self) -> set[str]:
        """The keys that the experiment never read."""
        return set(self.config) - self._used

    def engine(self) -> dict[str, Any]:
        """The arguments that every sampling function takes."""
        return {
            "backend": self.backend,
            "threads": self.threads,
            "move": self["move"],
            **self.watched(),
        }

    def watched(self) -> dict[str, Any]:
        """The arguments of a function with random loops."""
        return {"generator": self.generator, "observers": [self]}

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
        return read_image(self.file(given, "image")).to(self.device)

    def model(self, key: str = "model") -> Any:
        """The saved model that `key` names, on the run's device."""
        if self[key] is None:
            raise InputError(
                f"This experiment needs a model; add {key}=runs/fur/model.pt or the like."
            )
        return load_model(self.file(self[key], "model")).to(self.device)

    def images(self) -> list[Tensor]:
        """The pictures of `image`, or else the built-in example."""
        given = self["image"]
        if given is None or given == []:
            return [example_image(self["example"]).to(self.device)]
        return [self.read(each) for each in (given if isinstance(given, list) else [given])]

    def image(self) -> Tensor:
        """The one picture that an experiment works on."""
        first, *others = self.images()
        if others:
            raise InputError("This experiment takes one image; to sweep, use -m image=a.png,b.png.")
        return first

    def shrunk(self, image: Tensor) -> Tensor:
        """`image` reduced by `shrink`; `auto` brings it within what filters can learn from."""
        height, width = image.shape[2:]
        if self["shrink"] == "auto":
            factor = min(math.ceil(math.sqrt(height * width / LARGEST_EXEMPLAR)), height, width)
        else:
            factor = require_count("shrink", self["shrink"], 1, min(height, width))
        if factor == 1:
            return image
        note(
            f"The {height}×{width} image is shrunk {factor} times, to {height // factor}×"
            f"{width // factor}. Set shrink= to choose, or crop the image."
        )
        return torch.nn.functional.avg_pool2d(image, factor)

    def output(self, name: str) -> Path:
        """Where to write a result."""
        self._claim()
        return self.folder.output(name)

    def save(self, image: Tensor, name: str, bits: int = 8) -> Tensor:
        """Write one picture, and return it as the file holds it."""
        write_image(image, self.output(name), bits=bits)
        return (image.clamp(0, 1) * (2**bits - 1)).round() / (2**bits - 1)

    def finish(self, metrics: dict[str, Any]) -> None:
        """Write metrics.json, which marks the run as complete."""
        board = self._claim()
        if (report := self.folder.path / "report.png").exists():
            board.writer.add_image("report", read_image(report)[0])
        board.summarise({k: v for k, v in self.config.items() if k != "out"}, metrics)
        self.folder.write(METRICS, json.dumps(metrics, indent=2))
        self._checkpoints.path.unlink(missing_ok=True)

    def begin(self, loop: Loop) -> None:
        slow = self.config["backend"] == "auto" and self.device.type == "cpu" and native.missing()
        if slow and isinstance(loop, Sweeps) and not self._warned:
            self._warned = True
            note(f"Gibbs sweeps take the slow torch path: {slow}")
        self._claim()
        self._checkpoints.begin(loop)
        self._bar.begin(loop)

    def step(self, loop: Loop) -> None:
        for observer in (self._bar, self._board, self.animation, self._checkpoints):
            if observer is not None:
                observer.step(loop)

    def end(self, loop: Loop) -> None:
        self._claim().end(loop)
        self._checkpoints.end(loop)

    def _claim(self) -> Board:
        if self._board is None:
            versions = {name: version(name) for name in ("texgibbs", "torch", "numpy", "pillow")}
            facts = {
                "versions": versions | {"python": platform.python_version()},
                "backend": self.backend,
                "device": str(self.device),
                "threads": self.threads,
                "seed": self["seed"],
            }
            self.folder.claim(self.config, facts)
            resumed_at = self._checkpoints.steps if self.folder.resumed else None
            self._board = Board(self.folder.path, resumed_at)
        return self._board

    def _flush(self) -> None:
        self._claim().writer.flush()
