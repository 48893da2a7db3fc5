"""The one observer of a run, which passes each loop on to the others."""

from contextlib import suppress
from typing import Any

from texgibbs.app.reports.notes import note
from texgibbs.app.reports.progress import Animation, ProgressBar, ScalePictures
from texgibbs.app.reports.scores import Scores
from texgibbs.app.reports.summary import SweepSummary
from texgibbs.app.runs.checkpoints import Checkpoints
from texgibbs.app.runs.folder import CHECKPOINT
from texgibbs.app.runs.outputs import Outputs
from texgibbs.app.runs.ranks import rank
from texgibbs.app.settings.keys import Settings
from texgibbs.errors import require_positive
from texgibbs.loops import Loop, Observer
from texgibbs.models.base import TextureModel
from texgibbs.samplers.base import Sampler
from texgibbs.samplers.sweeps import Sweeps


class Monitor(Observer):
    """Shows, logs and saves the loops. Other ranks than the first only restore and stop theirs.

    `backend_note` is a note to give before the first Gibbs sweep.
    """

    def __init__(self, settings: Settings, outputs: Outputs, backend_note: str | None) -> None:
        self.outputs, self.backend_note, self.primary = outputs, backend_note, rank() == 0
        folder = outputs.folder
        every = require_positive("checkpoint_seconds", settings.checkpoint_seconds)
        self.checkpoints = Checkpoints(folder.path / CHECKPOINT, every, folder.resumed, self._flush)
        outputs.resumed_at = self.checkpoints.steps if folder.resumed else None
        self.animation = Animation() if settings.animation else None
        self.fitted: Any = None
        self.bar, self.scales = ProgressBar(), ScalePictures()
        self.summary, self.scores, self.swept = SweepSummary(), Scores(), False
        if self.animation is not None:
            self.checkpoints.register("animation", self.animation)

    def __enter__(self) -> None:
        self.checkpoints.listen()

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.bar.close()
        unsaved = self.fitted is not None and "model.pt" not in self.outputs.folder.record["files"]
        if isinstance(error, Exception) and unsaved and self.primary:
            with suppress(OSError):
                self.fitted.save(path := self.outputs.path("model.pt"))
                note(f"The model had been fitted, and is kept in {path}.")
        self.outputs.close()
        self.checkpoints.close()

    def begin(self, loop: Loop) -> None:
        self.swept |= isinstance(loop, Sweeps) and isinstance(loop.sampler, Sampler)
        if self.backend_note and self.swept:
            note(self.backend_note)
            self.backend_note = None
        self.checkpoints.begin(loop)
        if self.primary:
            self.outputs.claim()
            self.bar.begin(loop)

    def step(self, loop: Loop) -> None:
        if self.primary:
            self.bar.step(loop)
            self.outputs.events.step(loop, self.scores.point(loop))
            if self.animation is not None:
                self.animation.step(loop)
        self.checkpoints.step(loop)

    def end(self, loop: Loop) -> None:
        if self.primary:
            self.outputs.events.end(loop)
            self.scales.end(loop)
            self.summary.end(loop)
        if loop.name in ("learning", "training"):
            model = getattr(loop, "model", None)
            self.fitted = model if isinstance(model, TextureModel) else self.fitted
        self.checkpoints.end(loop)

    def _flush(self) -> None:
        self.outputs.events.writer.flush()
