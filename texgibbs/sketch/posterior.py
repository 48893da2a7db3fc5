"""Sampling a sketch from its posterior, given the image (Wu, Zhu and Guo 2002, §2.2)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.special import expit

from texgibbs.errors import InputError, require_choice, require_count, require_positive
from texgibbs.loops import Loop, Observers
from texgibbs.modes import entry_point
from texgibbs.pictures.convert import Picture, as_images
from texgibbs.randomness import numpy_generator, or_fresh
from texgibbs.sketch.dictionary import Sketch
from texgibbs.sketch.residual import Atom, Residual

MOVES_PER_STEP = 20


@dataclass(frozen=True)
class Prior:
    """Eq. 1 and 2: a base is active with chance `activity`, and its coefficient is then normal
    with deviation `spread`. The image has white noise of deviation `noise`."""

    activity: float
    spread: float
    noise: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require_positive(name, value)
        if self.activity >= 1:
            raise InputError(f"activity is {self.activity}; give a chance below 1.")

    @property
    def variance(self) -> float:
        """Of an active coefficient, given the rest."""
        return 1 / (self.noise**-2 + self.spread**-2)

    def log_odds(self, response: Any) -> Any:
        """That a base with this response is active, with its coefficient integrated out."""
        prior = math.log(self.activity / (1 - self.activity) * self.variance**0.5 / self.spread)
        return prior + response**2 * self.variance / (2 * self.noise**4)


class Posterior(Loop):
    """Moves that each leave the posterior as it is; a step makes twenty of one sampler's."""

    remembered = ("residual", "generator")

    def __init__(
        self,
        residual: Residual,
        prior: Prior,
        method: str,
        steps: int,
        window: int,
        generator: torch.Generator,
    ) -> None:
        super().__init__("posterior", steps)
        self.residual, self.prior, self.generator = residual, prior, generator
        self.method = require_choice("posterior", method, ("gibbs", "metropolis"))
        self.window = require_count("window", window)
        self.random = numpy_generator(generator)
        dictionary = residual.dictionary
        shape_of = dictionary.shape_of.cpu().numpy()
        size, length, angle = dictionary.shapes.cpu().numpy()[shape_of].T
        parity = np.tril(shape_of[:, None] == shape_of, -1).sum(1)
        alike = (parity[:, None] == parity) & ((length[:, None] > 0) == (length > 0))
        turn, growth = abs((angle[:, None] - angle + 90) % 180 - 90), abs(size[:, None] - size)
        self._turned = alike & (growth == 0) & (turn > 0) & (turn <= 25)
        self._stretched = alike & (growth == 1) & (turn <= 12)

    def advance(self) -> None:
        self.random = numpy_generator(self.generator)
        moves = [
            self.birth,
            self.death,
            self.coefficient,
            self.position,
            self.length,
            self.orientation,
        ]
        for choice in self.random.integers(len(moves), size=MOVES_PER_STEP):
            (self.gibbs if self.method == "gibbs" else moves[choice])()
        residual = self.residual
        self.scalars = {"residual": residual.energy / residual.total, "bases": len(residual.active)}

    def gibbs(self) -> None:
        """Redraw one random base from its conditional."""
        base, y, x = self.random.integers(self.residual.responses.shape).tolist()
        if self.random.random() < expit(self.prior.log_odds(self.residual.without((base, y, x)))):
            self._draw((base, y, x))
        else:
            self.residual.set((base, y, x), 0)

    def birth(self) -> None:
        """Let the inactive bases of a random window compete. Deaths must be tried as often."""
        box = self._box()
        total, weights = self._contest(box)
        if self._accept(total - math.log(len(self._within(box)) + 1)):
            chosen = weights.cumsum().searchsorted(self.random.random() * weights.sum(), "right")
            base, y, x = map(int, np.unravel_index(min(chosen, weights.size - 1), weights.shape))
            self._draw((base, box[0].start + y, box[1].start + x))

    def death(self) -> None:
        """The reverse of a birth."""
        box = self._box()
        if active := self._within(box):
            atom = active[self.random.integers(len(active))]
            weight = self.residual.active[atom]
            self.residual.set(atom, 0)
            if not self._accept(math.log(len(active)) - self._contest(box)[0]):
                self.residual.set(atom, weight)

    def coefficient(self) -> None:
        """Redraw an active base's coefficient."""
        if atom := self._any():
            self._draw(atom)

    def position(self) -> None:
        """Shift an active base by a pixel."""
        if atom := self._any():
            place, size = atom[1:] + self.random.integers(-1, 2, 2), self.residual.size
            if self.residual.periodic or ((place >= 0) & (place < size)).all():
                y, x = (place % size).tolist()
                self._replace(atom, (atom[0], y, x), 0)

    def length(self) -> None:
        """Take an active base to the next scale, up or down."""
        self._reshape(self._stretched)

    def orientation(self) -> None:
        """Turn an active base a little."""
        self._reshape(self._turned)

    def _reshape(self, neighbours: np.ndarray) -> None:
        if (atom := self._any()) and len(options := np.flatnonzero(neighbours[atom[0]])):
            base = int(self.random.choice(options))
            self._replace(atom, (base, *atom[1:]), math.log(len(options) / neighbours[base].sum()))

    def _replace(self, old: Atom, new: Atom, log_proposal_ratio: float) -> None:
        residual = self.residual
        if new not in residual.active:
            weight = residual.active[old]
            residual.set(old, 0)
            gain = self.prior.log_odds(residual.without(new)) - self.prior.log_odds(
                residual.without(old)
            )
            if self._accept(gain + log_proposal_ratio):
                self._draw(new)
            else:
                residual.set(old, weight)

    def _contest(self, box: tuple[slice, slice]) -> tuple[float, np.ndarray]:
        """The log of the summed odds of the box's inactive bases, and their relative odds."""
        logs = self.prior.log_odds(self.residual.responses[:, box[0], box[1]].astype(float))
        for base, y, x in self._within(box):
            logs[base, y - box[0].start, x - box[1].start] = -np.inf
        if (top := logs.max()) == -np.inf:
            return top, logs
        weights = np.exp(logs - top)
        return top + math.log(weights.sum()), weights

    def _box(self) -> tuple[slice, slice]:
        top, left = self.random.integers(1 - self.window, self.residual.size).tolist()
        return slice(max(0, top), top + self.window), slice(max(0, left), left + self.window)

    def _within(self, box: tuple[slice, slice]) -> list[Atom]:
        rows, columns = (range(each.start, each.stop) for each in box)
        return [atom for atom in self.residual.active if atom[1] in rows and atom[2] in columns]

    def _any(self) -> Atom | None:
        active = list(self.residual.active)
        return active[self.random.integers(len(active))] if active else None

    def _draw(self, atom: Atom) -> None:
        mean = self.residual.without(atom) * self.prior.variance / self.prior.noise**2
        self.residual.set(atom, float(self.random.normal(mean, self.prior.variance**0.5)))

    def _accept(self, log_ratio: float) -> bool:
        return self.random.random() < math.exp(min(0.0, log_ratio))


@entry_point
def sample_posterior(
    image: Picture,
    start: Sketch,
    method: str = "metropolis",
    *,
    steps: int = 200,
    window: int = 8,
    activity: float | None = None,
    spread: float | None = None,
    noise: float | None = None,
    generator: torch.Generator | None = None,
    observers: Observers = (),
) -> Sketch:
    """Sample a sketch from its posterior, given the image.

    Args:
        image: A picture, as a tensor, an array or a PIL image.
        start: The sketch to go on from.
        method: `gibbs`, or `metropolis` for Metropolised matching pursuit.
        steps: Each is twenty moves.
        window: The side of the square in which bases compete to be born.
        activity: The prior chance that a base is active; by default the start's.
        spread: The prior deviation of a coefficient; by default the start's.
        noise: The deviation of the image's noise; by default that at which a base as weak as the
            start's weakest has even odds.
        generator: The source of randomness; by default a freshly seeded one.
        observers: They follow each loop.

    Returns:
        The last `Sketch`.

    Raises:
        InputError: The method is unknown, or a number is out of range.
    """
    residual = Residual(as_images(image, bounded=False), start.dictionary, start.periodic, start)
    activity = len(start) / residual.responses.size if activity is None else activity
    spread = float(start.coefficients.square().mean().sqrt()) if spread is None else spread
    if noise is None and len(start):
        noise = float(start.coefficients.abs().quantile(0.05)) / math.sqrt(
            2 * math.log(10 / activity)
        )
    prior = Prior(activity, spread, noise or 0)
    return (
        Posterior(residual, prior, method, steps, window, or_fresh(generator))
        .run(observers)
        .residual.sketch()
    )
