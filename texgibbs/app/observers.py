"""What a user watches during a run: the progress bar, TensorBoard and the animation."""

import sys
import time
from pathlib import Path
from typing import Any

import torch
from PIL import Image
from torch import Tensor
from tqdm import tqdm

from texgibbs.io.files import replacing
from texgibbs.loops import Loop, Observer
from texgibbs.samplers.sweeps import Sweeps

SHOWN = 256  # pixels a side of the pictures that are logged
MOST_CURVES = 48


def note(text: str) -> None:
    """Tell the user something, above any progress bar."""
    tqdm.write(f"Note: {text}", file=sys.stderr)


class ProgressBar(Observer):
    """One bar for each stage; loops of one name in a row share it."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._name, self._shown = "", 0.0

    def begin(self, loop: Loop) -> None:
        if loop.done:
            return
        if loop.name != self._name:
            self.close()
            pause = 0.2 if sys.stderr.isatty() else 10  # a log file should not fill with bars
            self._name, self._bar = (
                loop.name,
                tqdm(desc=loop.name, total=0, mininterval=pause, delay=0.5),
            )
        self._bar.total += loop.steps - loop.step

    def step(self, loop: Loop) -> None:
        if time.monotonic() - self._shown > 0.5:
            self._shown = time.monotonic()
            self._bar.set_postfix(_numbers(loop.scalars), refresh=False)
        self._bar.update()

    def close(self) -> None:
        """End the bar's line."""
        if self._bar is not None:
            self._bar.close()
        self._name, self._bar = "", None


class Board(Observer):
    """TensorBoard events. Steps count on through all loops, and through a resumed run."""

    def __init__(self, folder: Path, resumed_at: int | None) -> None:
        from torch.utils.tensorboard import SummaryWriter  # slow to import

        purge = None if resumed_at is None else resumed_at + 1
        self.writer, self._before = SummaryWriter(str(folder), purge_step=purge), 0

    def step(self, loop: Loop) -> None:
        step, stride = self._before + loop.step, max(1, loop.steps // 500)
        pictured = step == 1 or step % (25 * stride) == 0 or (loop.done and loop.step > 25)
        scalars = {}
        if step % stride == 0 or loop.done:
            scalars = dict(loop.scalars)
        if isinstance(loop, Sweeps) and (pictured or loop.done or step % (5 * stride) == 0):
            scalars |= self._field(loop, step, pictured)
        for tag, value in _numbers(scalars).items():
            self.writer.add_scalar(tag, value, step)
        if pictured and (pictures := loop.pictures()) is not None:
            self.writer.add_images("samples", pictures[:4, :, :SHOWN, :SHOWN].clamp(0, 1), step)

    def end(self, loop: Loop) -> None:
        self._before += loop.step

    def summarise(self, config: dict[str, Any], metrics: dict[str, Any]) -> None:
        """Fill the HParams tab."""
        settings = {k: v if isinstance(v, int | float) else str(v) for k, v in config.items()}
        figures = {f"final/{k}": float(v) for k, v in metrics.items() if isinstance(v, int | float)}
        self.writer.add_hparams(settings, figures, run_name=".", global_step=self._before)

    def _field(self, loop: Sweeps, step: int, curves: bool) -> dict[str, Tensor | float]:
        model, histograms = loop.model, loop.measure().mean(0)
        errors, potentials = loop.errors(histograms), model.potentials.detach()
        for k, name in enumerate(model.bank.names[: MOST_CURVES * curves]):
            edges = model.histogram.edges(k).tolist()
            own = potentials[k, : len(edges) - 1]
            self._curve(f"potentials/{name}", edges, own - own.min(), step)
            self._curve(f"histograms/{name}/observed", edges, model.target[k], step)
            self._curve(f"histograms/{name}/synthesised", edges, histograms[k], step)
        return {
            "mean error": errors.mean(),
            "energy per pixel": (histograms * potentials).sum(),
            **{f"error/{n}": e for n, e in zip(model.bank.names, errors.tolist(), strict=True)},
        }

    def _curve(self, tag: str, edges: list[float], heights: Tensor, step: int) -> None:
        counts = [0.0, *heights[: len(edges) - 1].tolist()]
        self.writer.add_histogram_raw(tag, edges[0], edges[-1], 1, 0, 0, edges, counts, step)


class Animation(Observer):
    """Keeps at most `most` evenly spaced frames of the first picture."""

    def __init__(self, most: int = 120) -> None:
        self._frames: list[Image.Image] = []
        self._most, self._stride, self._steps = most, 1, 0

    def step(self, loop: Loop) -> None:
        self._steps += 1
        if self._steps % self._stride == 0 and (pictures := loop.pictures()) is not None:
            self._frames.append(_frame(pictures))
        if len(self._frames) > self._most:
            self._frames, self._stride = self._frames[::2], 2 * self._stride

    def save(self, result: Tensor, path: Path) -> None:
        """Write a GIF that rests on `result`."""
        last = _frame(result)
        first, *rest = [*(frame.resize(last.size) for frame in self._frames), last]
        durations = [60] * len(rest) + [2000]
        with replacing(path) as scratch:
            first.save(scratch, save_all=True, append_images=rest, duration=durations, loop=0)


def _frame(pictures: Tensor) -> Image.Image:
    picture = pictures[0, :, : 2 * SHOWN, : 2 * SHOWN].expand(3, -1, -1).clamp(0, 1)
    return Image.fromarray((picture * 255).round().byte().permute(1, 2, 0).cpu().numpy())


def _numbers(scalars: dict[str, Tensor | float]) -> dict[str, float]:
    """Fetch all of a step's tensors from their device at once."""
    tensors = {tag: value.float() for tag, value in scalars.items() if isinstance(value, Tensor)}
    fetched = torch.stack(list(tensors.values())).tolist() if tensors else []
    plain = {tag: value for tag, value in scalars.items() if not isinstance(value, Tensor)}
    return plain | dict(zip(tensors, fetched, strict=True))
