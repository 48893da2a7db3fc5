"""Saving a run as it goes, and resuming it.

An experiment is a fixed sequence of loops. A checkpoint holds the state of each loop begun so far.
To resume, the experiment runs again from the top and each loop is handed its state: the finished
ones end at once, and the last goes on where it was.
"""

import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any

from texgibbs.app.runs.failures import Stopped
from texgibbs.app.runs.ranks import rank
from texgibbs.app.runs.resources import max_over_ranks
from texgibbs.archive import VERSION, read_archive, write_archive
from texgibbs.errors import InputError
from texgibbs.loops import Loop, Observer, Stateful
from texgibbs.migrations import is_replaced, keeps_steps

KIND = "checkpoint"
GRACE_SECONDS = 2.0  # seconds that a signal waits for the step to end


class Checkpoints(Observer):
    """Writes `path` every `seconds`, and when a signal asks the run to stop."""

    def __init__(self, path: Path, seconds: float, resume: bool, flush: Callable[[], None]) -> None:
        self.path, self.seconds, self.flush = path, seconds, flush
        saved = read_archive(path, "checkpoint") if resume and path.exists() else {}
        self.states: list[dict[str, Any]] = saved.get("loops", [])
        self.steps = sum(each["state"]["step"] for each in self.states)
        self.earlier_seconds: float = saved.get("seconds", 0.0)
        self._ended, self._started = 0, time.monotonic()
        self._written, self._signal = self._started, 0
        self._handlers: dict[int, Any] = {}
        self.version: int = saved.get("version", VERSION)
        self._saved_others: dict[str, Any] = saved.get("others", {})
        self._others: dict[str, Stateful] = {}

    def register(self, name: str, other: Stateful) -> None:
        """Save something that is no loop with each checkpoint, and restore it now."""
        self._others[name] = other
        other.load_state_dict(self._saved_others.get(name, {}))

    def discard(self) -> None:
        """Start the run again, since the saved states no longer apply."""
        self.states, self.version = [], VERSION

    def begin(self, loop: Loop) -> None:
        later = self.states[self._ended :]
        if later and is_replaced(self.version, later[0]["name"], loop.name):
            del self.states[self._ended :]
        elif later:
            saved = later[0]
            if keeps_steps(self.version, loop.name):
                loop.steps = saved["steps"]
            if (saved["name"], saved["steps"]) != (loop.name, loop.steps):
                raise InputError(
                    f"{self.path} belongs to other settings; delete it to start again."
                )
            loop.load_state_dict(saved["state"])

    def step(self, loop: Loop) -> None:
        # Ranks stop at the same step, since the first cannot finish one without the others.
        if stopping := max_over_ranks(self._signal):
            self._signal = self._signal or stopping
            _alarm(0)
        due = loop.saved_each_step or time.monotonic() - self._written >= self.seconds
        if rank() == 0 and (stopping or due):
            self._keep(loop)
            self.flush()
            seconds = self.earlier_seconds + time.monotonic() - self._started
            others = {name: each.state_dict() for name, each in self._others.items()}
            write_archive(
                self.path,
                KIND,
                {
                    "loops": self.states,
                    "seconds": seconds,
                    "others": others,
                    "version": self.version,
                },
            )
            self._written = time.monotonic()
        if stopping:
            max_over_ranks(0)  # torchrun ends them all once one has left
            self._stop()

    def end(self, loop: Loop) -> None:
        self._keep(loop)
        self._ended += 1

    def listen(self) -> None:
        """Put off Ctrl-C, SIGTERM and submitit's warning until the step's end."""
        if threading.current_thread() is not threading.main_thread():
            return
        numbers = [signal.SIGINT, signal.SIGTERM]
        if hasattr(signal, "SIGALRM"):  # Windows has neither this nor SIGUSR2
            self._handlers[signal.SIGALRM] = signal.signal(signal.SIGALRM, self._stop)
            numbers += [signal.SIGUSR2] * callable(signal.getsignal(signal.SIGUSR2))
        for number in numbers:
            self._handlers[number] = signal.signal(number, self._defer)

    def close(self) -> None:
        """Give the signals back, with any that is still waiting."""
        if self._handlers:
            _alarm(0)
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        if self._signal in (signal.SIGINT, signal.SIGTERM) and sys.exception() is None:
            # It came after the last step, and a Hydra sweep should still stop.
            signal.raise_signal(self._signal)

    def _keep(self, loop: Loop) -> None:
        entry = {"name": loop.name, "steps": loop.steps, "state": loop.state_dict()}
        self.states[self._ended : self._ended + 1] = [entry]

    def _defer(self, number: int, frame: FrameType | None) -> None:
        if not self._signal:
            _alarm(GRACE_SECONDS)  # a long step is given up, which leaves the last checkpoint
        elif self._signal == number == signal.SIGINT:  # so is it on a second Ctrl-C
            self._stop()
        if self._signal in (0, signal.SIGTERM):  # Slurm may send its warning just after SIGTERM
            self._signal = number

    def _stop(self, *_: object) -> None:
        number, self._signal = self._signal, 0
        handler = self._handlers[number]
        if number == signal.SIGINT or not callable(handler):
            raise Stopped(number, self.path.parent)
        handler(number, None)  # submitit's: it requeues the job, or lets it go on


def _alarm(seconds: float) -> None:
    if hasattr(signal, "SIGALRM"):
        signal.setitimer(signal.ITIMER_REAL, seconds)
