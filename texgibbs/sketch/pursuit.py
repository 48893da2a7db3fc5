"""Matching pursuit (Wu, Zhu and Guo 2002, §2.2)."""

from typing import Any

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_count, require_positive
from texgibbs.loops import Loop, Observers
from texgibbs.modes import entry_point
from texgibbs.pictures.convert import Picture, as_texture
from texgibbs.randomness import or_fresh, uniform
from texgibbs.sketch.dictionary import Dictionary, Sketch
from texgibbs.sketch.residual import Residual

THRESHOLD = 3.0
# Once this share of the variance is left, later bases mostly correct the errors of earlier ones.
UNEXPLAINED = 0.25
PIXELS_PER_BASE = 30  # the densest sketch that a threshold may give


@entry_point
def matching_pursuit(
    image: Picture,
    dictionary: Dictionary | None = None,
    *,
    atoms: int | None = None,
    threshold: float | None = None,
    window: int | None = None,
    periodic: bool = False,
    generator: torch.Generator | None = None,
    observers: Observers = (),
) -> Sketch:
    """Explain a picture's greys by one base after another.

    Given neither `atoms` nor `threshold`, it stops at a threshold of 3, or once three quarters of
    the variance are explained.

    Args:
        image: A picture, as a tensor, an array or a PIL image.
        dictionary: By default the standard one.
        atoms: Stop at this many bases.
        threshold: Stop when no coefficient exceeds this many deviations of the image.
        window: Let only the bases in a random square of this side compete at each step.
        periodic: Whether the picture wraps around.
        generator: The source of randomness; by default a freshly seeded one.
        observers: They follow each loop.

    Returns:
        The `Sketch`.

    Raises:
        InputError: The picture is flat or ambiguous, or no base passes the threshold.

    Examples:
        >>> len(matching_pursuit(torch.rand(32, 32), atoms=5))
        5
    """
    image = as_texture(image)
    residual = Residual(image, dictionary or Dictionary(), periodic)
    pixels = image.shape[2:].numel()
    left = UNEXPLAINED if atoms is None and threshold is None else -1.0
    if threshold is None:
        threshold = THRESHOLD if atoms is None else 1e-4
    most = (
        max(1, pixels // PIXELS_PER_BASE)
        if atoms is None
        else require_count("atoms", atoms, 1, pixels)
    )
    deviation = (residual.total / pixels) ** 0.5
    side = None if window is None else require_count("window", window)
    loop = _Pursuit(
        residual,
        most,
        require_positive("threshold", threshold) * deviation,
        left,
        side,
        or_fresh(generator),
    )
    if loop.converged:
        raise InputError(
            f"No base passes the threshold of {threshold:g}; the strongest reaches "
            f"{loop.strongest.max() / (deviation or 1):.2g}. Lower threshold, or ask for atoms=300."
        )
    return loop.run(observers).residual.sketch()


class _Pursuit(Loop):
    remembered = ("residual", "strongest", "generator")

    def __init__(
        self,
        residual: Residual,
        most: int,
        least: float,
        left: float,
        window: int | None,
        generator: torch.Generator,
    ) -> None:
        super().__init__("matching pursuit", most)
        self.residual, self.least, self.window, self.generator = residual, least, window, generator
        self.left = left
        self.strongest = _magnitudes(residual.responses)
        self.converged = bool(self.strongest.max() <= least)

    def advance(self) -> None:
        residual, count = self.residual, len(self.residual.active)
        # A base that is picked again only has its coefficient corrected.
        while len(residual.active) == count and not self.converged:
            y, x = self._place()
            atom = int(abs(residual.responses[:, y, x]).argmax()), y, x
            for rows, columns in residual.set(atom, residual.without(atom)):
                self.strongest[rows, columns] = _magnitudes(residual.responses[:, rows, columns])
            self.converged = bool(self.strongest.max() <= self.least)
        self.converged |= residual.energy < self.left * residual.total
        self.scalars = {"residual": residual.energy / residual.total}
        if self.converged or self.step + 1 == self.steps:
            residual.responses = residual.responses[:0].copy()  # they are most of a checkpoint

    def _place(self) -> tuple[int, int]:
        top = left = 0
        part = self.strongest
        if self.window is not None:
            # Windows without a base above the threshold would do nothing, so none is drawn.
            passing = (part > self.least).nonzero()
            chance = uniform((3,), self.generator, part.device)
            inside = passing[int(chance[0].double() * len(passing))]
            top, left = (inside - (chance[1:] * self.window).long()).tolist()
            part = part[max(0, top) : top + self.window, max(0, left) : left + self.window]
        y, x = divmod(int(part.numpy().argmax()), part.shape[1])
        return max(0, top) + y, max(0, left) + x


def _magnitudes(responses: Any) -> Tensor:
    responses = torch.from_numpy(responses)
    return responses.amax(0).maximum(-responses.amin(0))
