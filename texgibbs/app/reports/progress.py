"""What a user watches during a run: the progress bar and the animation."""

import sys
import time
from pathlib import Path
from typing import Any

import torch
from PIL import Image
from torch import Tensor
from tqdm import tqdm

from texgibbs.files import replacing
from texgibbs.loops import Loop, Observer, Stateful
from texgibbs.matching.joint.pipeline import Refinement
from texgibbs.pictures.greys import stretched

SHOWN = 256  # pixels a side of the pictures that are logged
WITHOUT_COUNTS = "{l_bar}{bar}| [{elapsed}<{remaining}{postfix}]"


def bar_options() -> dict[str, Any]:
    """For any bar. A log file should not fill with them."""
    return {"mininterval": 0.2 if sys.stderr.isatty() else 10, "delay": 0.5}


class ProgressBar(Observer):
    """One bar for each task, or else for each stage: loops of one name in a row."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._name, self._shown = "", 0.0

    def begin(self, loop: Loop) -> None:
        if loop.task is not None:
            if loop.task.name != self._name:
                self._open(loop.task.name, total=loop.task.work, bar_format=WITHOUT_COUNTS)
            self._advance(loop.step * loop.cost)  # a resumed loop is under way
        elif not loop.done:
            if loop.name != self._name:
                self._open(loop.name, total=0)
            self._bar.total += loop.steps - loop.step

    def step(self, loop: Loop) -> None:
        if time.monotonic() - self._shown > 0.5:
            self._shown = time.monotonic()
            self._bar.set_postfix(to_floats(loop.scalars), refresh=False)
        self._advance(loop.cost if loop.task else 1)

    def close(self) -> None:
        """End the bar's line."""
        if self._bar is not None:
            self._bar.close()
        self._name, self._bar = "", None

    def _open(self, name: str, **options: Any) -> None:
        self.close()
        self._name, self._bar = name, tqdm(desc=name, **bar_options(), **options)

    def _advance(self, work: float) -> None:
        left = self._bar.total - self._bar.n
        self._bar.update(left if work > left - 1e-6 else work)  # the costs' sum is rounded


class Animation(Observer, Stateful):
    """Keeps at most `most` evenly spaced frames of the first picture."""

    remembered = ("_frames", "_stride", "_steps")

    def __init__(self, most: int = 120) -> None:
        self._frames: list[Tensor] = []
        self._most, self._stride, self._steps = most, 1, 0

    def step(self, loop: Loop) -> None:
        self._steps += 1
        if self._steps % self._stride == 0 and (pictures := loop.pictures()) is not None:
            self._frames.append(_frame(pictures))
        if len(self._frames) > self._most:
            self._frames, self._stride = self._frames[::2], 2 * self._stride

    def save(self, result: Tensor, path: Path) -> None:
        """Write a GIF that rests on `result`."""
        images = [
            Image.fromarray(each.expand(-1, -1, 3).numpy())
            for each in (*self._frames, _frame(result))
        ]
        first, *rest = [each.resize(images[-1].size) for each in images]
        durations = [60] * len(rest) + [2000]
        with replacing(path) as scratch:
            first.save(scratch, save_all=True, append_images=rest, duration=durations, loop=0)


class ScalePictures(Observer):
    """Keeps a corner of what the first sample was at the end of each scale."""

    def __init__(self) -> None:
        self.pictures: dict[str, Tensor] = {}

    def end(self, loop: Loop) -> None:
        if isinstance(loop, Refinement):
            side, title = round(SHOWN * loop.scale.factor), "×".join(map(str, loop.field.shape[2:]))
            self.pictures.setdefault(title, loop.pictures()[..., :side, :side].clone())


def _frame(pictures: Tensor) -> Tensor:
    picture = stretched(pictures[0, :, : 2 * SHOWN, : 2 * SHOWN])
    return (picture * 255).round().byte().permute(1, 2, 0).cpu()


def to_floats(scalars: dict[str, Tensor | float]) -> dict[str, float]:
    """Fetch all of a step's tensors from their device at once."""
    tensors = {tag: value.float() for tag, value in scalars.items() if isinstance(value, Tensor)}
    numbers = torch.stack(list(tensors.values())).tolist() if tensors else []
    plain = {tag: value for tag, value in scalars.items() if not isinstance(value, Tensor)}
    return plain | dict(zip(tensors, numbers, strict=True))
