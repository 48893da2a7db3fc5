"""Long loops, and the observers that watch, save and restore them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

import torch
from torch import Tensor

from texgibbs.errors import require_count
from texgibbs.modes import entry_point
from texgibbs.randomness import restore


class Stateful:
    """Saves the attributes named in `remembered`, its own and its bases', as plain values."""

    remembered: ClassVar[tuple[str, ...]] = ()

    def state_dict(self) -> dict[str, Any]:
        """What `torch.load` reads with `weights_only=True`. As in torch, tensors are shared."""
        return {name: _snapshot(getattr(self, name)) for name in self._remembered()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Go back to a snapshot of an object that was built with the same arguments."""
        # An older checkpoint may hold the state of another step rule; this one then starts afresh.
        for name in (each for each in self._remembered() if each in state):
            saved, current = state[name], getattr(self, name)
            if isinstance(current, torch.Generator):
                restore(current, saved)
            elif isinstance(current, Stateful):
                current.load_state_dict(saved)
            elif isinstance(current, Tensor):
                setattr(self, name, saved.to(current.device, copy=True))
            elif isinstance(current, list) and current and isinstance(current[0], Tensor):
                setattr(self, name, [each.to(current[0].device, copy=True) for each in saved])
            else:
                setattr(self, name, _snapshot(saved))

    def _remembered(self) -> list[str]:
        return [name for cls in type(self).__mro__ for name in vars(cls).get("remembered", ())]


def _snapshot(value: Any) -> Any:
    if isinstance(value, torch.Generator):
        return value.get_state()
    if isinstance(value, Stateful):
        return value.state_dict()
    if isinstance(value, Tensor):
        return value.detach().cpu()
    if isinstance(value, list):
        return [_snapshot(each) for each in value]
    return value


class Observer:
    """Override any of these to follow a loop. They must not draw from its generator."""

    def begin(self, loop: "Loop") -> None:
        """Called before the first step."""

    def step(self, loop: "Loop") -> None:
        """Called after each step. The loop has a `name`, `step`, `scalars` and `pictures()`."""

    def end(self, loop: "Loop") -> None:
        """Called after the last step."""


Observers = Sequence[Observer]


@dataclass(eq=False)
class Task:
    """Several loops that make one piece of work, so that progress can be shown over them all."""

    name: str
    work: float

    def including(self, loop: "AnyLoop", cost: float) -> "AnyLoop":
        """Count each step of `loop` as `cost` of the work, and return it."""
        loop.task, loop.cost = self, cost
        return loop


class Loop(Stateful, ABC):
    """One stage of an algorithm: at most `steps` calls of `advance`.

    `scalars` holds the last step's figures. They may lie on a device, so reading them waits for it.
    """

    remembered: ClassVar[tuple[str, ...]] = ("step", "converged")
    task: Task | None = None
    cost = 1.0
    saved_each_step = False  # true if its steps change a file, so that old ones cannot be repeated

    def __init__(self, name: str, steps: int) -> None:
        self.name, self.steps = name, require_count("steps", steps, 0)
        self.step, self.converged = 0, False
        self.scalars: dict[str, Tensor | float] = {}

    @property
    def done(self) -> bool:
        """Whether the loop has met its stopping rule or used all its steps."""
        return self.converged or self.step >= self.steps

    @abstractmethod
    def advance(self) -> None:
        """Take one step."""

    def pictures(self) -> Tensor | None:
        """The current `(batch, channel, H, W)` images in [0, 1], if there are any."""
        return None

    @entry_point
    def run(self, observers: Observers = ()) -> Self:
        """Step to the end, reporting to `observers`."""
        for observer in observers:
            observer.begin(self)
        while not self.done:
            with torch.no_grad():
                self.advance()
            self.step += 1
            for observer in observers:
                observer.step(self)
        for observer in observers:
            observer.end(self)
        return self


AnyLoop = TypeVar("AnyLoop", bound=Loop)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep torch on one CPU thread.

    Its float sums then do not depend on the thread count, and its idle workers do not spin on
    the cores that the C kernel is about to use.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
