"""The one observer of a run, which passes each loop on to the others."""

from texgibbs.app.account import Account
from texgibbs.app.checkpoints import Checkpoints
from texgibbs.app.folder import CHECKPOINT
from texgibbs.app.notes import note
from texgibbs.app.observers import Animation, ProgressBar, Scales
from texgibbs.app.outputs import Outputs
from texgibbs.app.ranks import rank
from texgibbs.app.settings.shared import Settings
from texgibbs.errors import require_positive
from texgibbs.loops import Loop, Observer
from texgibbs.samplers.sweeps import Sweeps


class Monitor(Observer):
    """Shows, logs and saves the loops. Other ranks than the first only restore and stop theirs.

    `of_sweeps` is a note to give before the first Gibbs sweep.
    """

    def __init__(self, settings: Settings, outputs: Outputs, of_sweeps: str | None) -> None:
        self.outputs, self.of_sweeps, self.primary = outputs, of_sweeps, rank() == 0
        folder = outputs.folder
        every = require_positive("checkpoint_seconds", settings.checkpoint_seconds)
        self.checkpoints = Checkpoints(folder.path / CHECKPOINT, every, folder.resumed, self._flush)
        outputs.resumed_at = self.checkpoints.steps if folder.resumed else None
        self.animation = Animation() if settings.animation else None
        self.bar, self.scales = ProgressBar(), Scales()
        self.account = Account()
        if self.animation is not None:
            self.checkpoints.also_keep("animation", self.animation)

    def __enter__(self) -> None:
        self.checkpoints.listen()

    def __exit__(self, *_: object) -> None:
        self.bar.close()
        self.outputs.close()
        self.checkpoints.close()

    def begin(self, loop: Loop) -> None:
        if self.of_sweeps and isinstance(loop, Sweeps):
            note(self.of_sweeps)
            self.of_sweeps = None
        self.checkpoints.begin(loop)
        if self.primary:
            self.outputs.claim()
            self.bar.begin(loop)

    def step(self, loop: Loop) -> None:
        if self.primary:
            for observer in (self.bar, self.outputs.board, self.animation):
                if observer is not None:
                    observer.step(loop)
        self.checkpoints.step(loop)

    def end(self, loop: Loop) -> None:
        if self.primary:
            self.outputs.board.end(loop)
            self.scales.end(loop)
            self.account.end(loop)
        self.checkpoints.end(loop)

    def _flush(self) -> None:
        self.outputs.board.writer.flush()
