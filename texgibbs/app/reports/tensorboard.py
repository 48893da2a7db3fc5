"""A run's TensorBoard events."""

import time
from pathlib import Path
from typing import Any

from PIL import Image
from tensorboard.compat.proto.summary_pb2 import HistogramProto, Summary
from torch import Tensor
from torch.utils.tensorboard import SummaryWriter

from texgibbs.app.reports.figures import filter_sheet
from texgibbs.app.reports.hparams import ERRORS, summaries
from texgibbs.app.reports.progress import SHOWN, to_floats
from texgibbs.learning.models import GibbsModel
from texgibbs.loops import Loop, Observer
from texgibbs.methods.learned_candidates import Search
from texgibbs.models.curves import finite_potentials
from texgibbs.pictures.greys import stretched
from texgibbs.samplers.sweeps import Sweeps

MAX_CURVES = 64
LEADING = "score", "mean error", "distance", "flip rate"  # the curves of the custom layout
EVENTS = "events.out.tfevents."


class EventLog(Observer):
    """TensorBoard events. Steps count on through all loops, and through a resumed run."""

    def __init__(self, folder: Path, resumed_at: int | None) -> None:
        _sort_next_file_last(folder)
        purge = None if resumed_at is None else resumed_at + 1
        self.writer, self._before = SummaryWriter(str(folder), purge_step=purge), 0
        charts = {tag: ["Multiline", [f"^{tag}$"]] for tag in LEADING}
        self.writer.add_custom_scalars({"study": charts})

    def step(self, loop: Loop, score: dict[str, float] | None = None) -> None:
        step, stride = self._before + loop.step, max(1, loop.steps // 500)
        pictured = (
            step == 1
            or step % (25 * stride) == 0
            or (loop.done and (loop.step > 25 or bool(loop.task)))
        )
        scalars = {}
        if step % stride == 0 or loop.done:
            scalars = dict(loop.scalars)
        scalars |= score or {}
        filters = isinstance(loop, Sweeps) and isinstance(loop.model, GibbsModel)
        if filters and (pictured or loop.done or step % (5 * stride) == 0):
            scalars |= self._field(loop, step, pictured)
        self._write(
            [Summary.Value(tag=k, simple_value=v) for k, v in to_floats(scalars).items()], step
        )
        if isinstance(loop, Search):
            sheet = filter_sheet(loop.found)
            self.writer.add_image("filters and their gains", sheet, step, dataformats="HWC")
        if pictured and (pictures := loop.pictures()) is not None:
            self.writer.add_images("samples", stretched(pictures[:4, :, :SHOWN, :SHOWN]), step)

    def end(self, loop: Loop) -> None:
        self._before += loop.step

    def add_report(self, file: Path) -> None:
        """Show a PNG file as it is."""
        with Image.open(file) as png:
            image = Summary.Image(width=png.width, height=png.height, colorspace=4)
        image.encoded_image_string = file.read_bytes()
        self._write([Summary.Value(tag="report", image=image)], 0)

    def summarise(self, config: dict[str, Any], metrics: dict[str, Any]) -> None:
        """Fill the HParams tab."""
        figures = {f"final/{k}": float(v) for k, v in metrics.items() if isinstance(v, int | float)}
        errors = (name for task, name in ERRORS if task == config["task"] and name in metrics)
        figures |= {f"{config['task']}/{name}": metrics[name] for name in errors}
        if "score_of_halves" in metrics:  # the curve ends with the saved picture
            self.writer.add_scalar("score", metrics["score"], self._before + 1)
        # `add_hparams` would open a second file, and a running TensorBoard would leave this one.
        for summary in summaries(config):
            self.writer._get_file_writer().add_summary(summary, self._before)
        for tag, value in figures.items():
            self.writer.add_scalar(tag, value, self._before)

    def _write(self, values: list[Any], step: int) -> None:
        """One event for all values, which is far quicker than one for each."""
        if values:
            self.writer._get_file_writer().add_summary(Summary(value=values), step)

    def _field(self, loop: Any, step: int, curves: bool) -> dict[str, Tensor | float]:
        model, histograms = loop.model, loop.measure().mean(0)
        errors = loop.errors(histograms)
        potentials = model.potentials.detach()[0 if loop.separate else ...]
        values = []
        for k, name in enumerate(model.bank.names[: MAX_CURVES * curves]):
            edges = model.histogram.edges(k).tolist()
            finite = finite_potentials(potentials[k, : len(edges) - 1])
            values += [
                _curve(f"potentials/{name}", edges, finite - finite.min()),
                _curve(f"histograms/{name}/observed", edges, model.target[k]),
                _curve(f"histograms/{name}/synthesised", edges, histograms[k]),
            ]
        self._write(values, step)
        return {
            "mean error": errors.mean(),
            "energy per pixel": model.energy_per_pixel(loop.measure()).detach().mean(),
            **{f"error/{n}": e for n, e in zip(model.bank.names, errors.tolist(), strict=True)},
        }


def _curve(tag: str, edges: list[float], heights: Tensor) -> Any:
    counts = [0.0, *heights.tolist()[: len(edges) - 1]]
    bars = HistogramProto(min=edges[0], max=edges[-1], num=1, bucket_limit=edges, bucket=counts)
    return Summary.Value(tag=tag, histo=bars)


def _sort_next_file_last(folder: Path) -> None:
    """Make sure that the next event file sorts after those in `folder`.

    TensorBoard reads them in order of their names, and a resumed run's file drops the later points
    of all before it. A name holds the second, the host and the process, so within one second, or
    after a host whose clock is ahead, the order would be chance.
    """
    files = sorted(folder.glob(EVENTS + "[0-9]" * 10 + ".*"))
    ahead = int(files[-1].name.split(".")[3]) + 1 - time.time() if files else 0
    if ahead > 2:
        for second, file in enumerate(files, int(time.time()) - len(files)):
            file.rename(file.with_name(f"{EVENTS}{second:010d}.{file.name.split('.', 4)[4]}"))
    elif ahead > 0:
        time.sleep(ahead + 0.01)
