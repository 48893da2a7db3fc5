"""Where a run's results go: its folder and its TensorBoard events."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

from torch import Tensor

from texgibbs import __version__
from texgibbs.app.reports.tensorboard import EventLog
from texgibbs.app.runs.folder import CHECKPOINT, METRICS, RunFolder
from texgibbs.app.runs.source import Source
from texgibbs.io import write_image


class Outputs:
    """The folder is claimed at the first write, so refused input leaves it as it was."""

    def __init__(self, folder: RunFolder, config: dict[str, Any], facts: dict[str, Any]) -> None:
        self.folder, self.config, self.facts = folder, config, facts
        self.resumed_at: int | None = None  # the step from which TensorBoard's curves go on
        self.sources: dict[str, Source] = {}  # of the picture, which has no name, and of its maps
        self._events: EventLog | None = None

    @property
    def events(self) -> EventLog:
        """The run's TensorBoard events."""
        return self.claim()

    def claim(self) -> EventLog:
        """Record the run in its folder, once."""
        if self._events is None:
            versions = {name: version(name) for name in ("torch", "numpy", "pillow")}
            versions = {"texgibbs": __version__, **versions, "python": platform.python_version()}
            self.folder.claim(self.config, {"versions": versions, **self.facts})
            self._events = EventLog(self.folder.events, self.resumed_at)
        return self._events

    def path(self, name: str) -> Path:
        """Where to write a result."""
        self.claim()
        return self.folder.output(name)

    def image(
        self, image: Tensor, name: str, bits: int = 8, source: Source | None = None
    ) -> Tensor:
        """Write one picture, in keeping with its `source`, and return it as the file holds it."""
        image = image.clamp(0, 1)
        alpha = image[0, -1] if image.ndim == 4 and image.shape[1] in (2, 4) else None
        colours, profile = image if alpha is None else image[:, :-1], None
        if source is not None:
            bits, profile = max(bits, source.bits), source.profile
            alpha = source.alpha if alpha is None else alpha
        write_image(colours, self.path(name), bits=bits, alpha=alpha, profile=profile)
        return (image * (2**bits - 1)).round() / (2**bits - 1)

    def finish(self, metrics: dict[str, Any]) -> None:
        """Write metrics.json, which marks the run as complete."""
        if (report := self.folder.path / "report.png").exists():
            self.events.add_report(report)
        self.events.summarise(self.config, metrics)
        self.folder.write(METRICS, json.dumps(metrics, indent=2))
        (self.folder.path / CHECKPOINT).unlink(missing_ok=True)

    def close(self) -> None:
        """Write the last events."""
        if self._events is not None:
            self._events.writer.close()
