"""What an experiment is given: its settings, inputs, observers and a place for its results."""

import json
import platform
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor

from texgibbs.app.checkpoints import Checkpoints
from texgibbs.app.folder import CHECKPOINT, METRICS, RunFolder
from texgibbs.app.inputs import Inputs
from texgibbs.app.observers import Animation, Board, ProgressBar, note
from texgibbs.app.resources import join_ranks, rank
from texgibbs.errors import InputError, require_count, require_positive
from texgibbs.io import read_image, write_image
from texgibbs.loops import Loop, Observer
from texgibbs.samplers.backends import choose_backend, native
from texgibbs.samplers.sweeps import Sweeps

SWITCHES = ("periodic", "overwrite", "animation", "grey", "normalise", "learned", "stages")


@dataclass(frozen=True)
class Outcome:
    """What goes into metrics.json, and the lines that close the run."""

    metrics: dict[str, Any]
    lines: list[str]


class Job(Inputs, Observer):
    """One run. It passes each loop on to its observers, and claims the folder at the first."""

    def __init__(self, config: dict[str, Any], folder: RunFolder, threads: int) -> None:
        super().__init__(config, folder)
        self.threads, self.primary = threads, rank() == 0
        self.group: Any = None
        for key in SWITCHES:
            if not isinstance(config.get(key), int | None):
                raise InputError(f"{key} is {config[key]!r}; give true or false.")
        self.backend = choose_backend(self["backend"], self.device)
        seed = require_count("seed", self["seed"], 0, 2**63 - 1)
        self.generator = torch.Generator(self.device).manual_seed(seed)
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
        self.group = join_ranks(self.device)
        if self.primary:
            self._checkpoints.listen()
        return self

    def __exit__(self, *_: object) -> None:
        if self.group is not None:
            torch.distributed.destroy_process_group()
        self._bar.close()
        if self._board is not None:
            self._board.writer.close()
        self._checkpoints.close()

    def engine(self) -> dict[str, Any]:
        """The arguments that every sampling function takes."""
        return {
            "backend": self.backend,
            "threads": self.threads,
            "move": self["move"],
            "group": self.group,
            **self.watched(),
        }

    def watched(self) -> dict[str, Any]:
        """The arguments of a function with random loops."""
        return {"generator": self.generator, "observers": [self]}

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
        self._checkpoints.begin(loop)
        if self.primary:
            self._claim()
            self._bar.begin(loop)

    def step(self, loop: Loop) -> None:
        for observer in (self._bar, self._board, self.animation, self._checkpoints):
            if observer is not None and self.primary:
                observer.step(loop)

    def end(self, loop: Loop) -> None:
        if self._board is not None:
            self._board.end(loop)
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
