"""Ending the finish where the output's paths are as winding as those of the exemplar volume.

The tortuosity rises with the noise of matching, which narrows the throats, and with each round of
the finish, in which the external field is weaker. Where rounds cannot mend it, because it is too
high or far too low, matching begins again with other noise.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.matching.joint.recipe import Moves
from texgibbs.misfit import Misfit
from texgibbs.phases.descriptors.comparison import block_of
from texgibbs.phases.descriptors.diffusion import MAX_SITES, tortuosity
from texgibbs.workers import workers

MAX_FRACTION = 2 / 3  # a phase that fills more has paths everywhere, and says little
MAX_ROUNDS = 7  # by then the field is gone, and the grains begin to wander
NEAR = 0.025  # in the log of the tortuosity; nearer than this, the rounds end
# Rounds also roughen the grains. So from the third they end within FAIR, once they gain little.
FAIR, LEAST_GAIN = 0.055, 0.01
MAX_ATTEMPTS = 3  # a small volume may be too winding by chance, too
FAR = 0.15  # below the scan after two rounds; more rounds would roughen the grains too much
SLOPE, MAX_NOISE = 0.25, 1.0  # a unit of noise raises the log of the tortuosity by about this share
MAX_RATIO = 4 / 3  # between the two tortuosities, of a converged result


@dataclass(eq=False)
class Connectivity:
    """Judges each round's labels by one `phase`'s tortuosity. `errors` are the logs of its ratios
    to the `wanted` one."""

    phase: int
    wanted: float
    threads: int
    errors: list[float] = field(default_factory=list)
    attempts: int = 1
    _best: Tensor | None = None

    @classmethod
    def of(cls, labels: NDArray, fractions: Iterable[float], threads: int) -> "Connectivity | None":
        """For the first phase that is scarce and has a path, in an output with those fractions."""
        for phase, fraction in enumerate(fractions):
            block = block_of(labels == phase, MAX_SITES)
            if 0 < block.mean() < MAX_FRACTION and (own := _solved(block, threads)) < math.inf:
                # Archie's law, with the exemplar's own exponent, carries it to another fraction.
                return cls(phase, own ** (math.log(fraction) / math.log(block.mean())), threads)
        return None

    @property
    def error(self) -> float:
        """That of the best labels."""
        return min(self.errors, key=abs)

    @property
    def rounds(self) -> int:
        """How many gave them."""
        return 2 + self.errors.index(self.error)

    def __call__(self, labels: Tensor) -> Tensor | None:
        own = _solved(block_of(labels[0, 0].cpu().numpy() == self.phase, MAX_SITES), self.threads)
        self.errors.append(math.log(own / self.wanted))
        self._best = labels if self.error == self.errors[-1] else self._best
        stalled = len(self.errors) > 1 and self.errors[-1] - self.errors[-2] < LEAST_GAIN
        near = self.errors[-1] > -(FAIR if stalled else NEAR)
        return self._best if near or self._is_far else None

    @property
    def _is_far(self) -> bool:
        return self.attempts == 1 and self.errors[0] < -FAR

    def another_attempt(self, rows: Sequence[Moves]) -> list[Moves] | None:
        """The moves with which matching should begin again, if it should."""
        if self.attempts == MAX_ATTEMPTS or -FAR <= self.error <= FAIR:
            return None
        before, slope = rows[0].noise, SLOPE * max(0.1, math.log(self.wanted))
        noise = min(MAX_NOISE, max(0.0, before - self.error / slope))
        self.errors, self.attempts = [], self.attempts + 1
        return [replace(each, noise=each.noise * noise / (before or 1)) for each in rows]

    def misfit(self, name: str) -> Misfit:
        """What `judge` is told. `name` is the phase's."""
        error = self.error
        advice = (
            f"Phase {name} has a tortuosity of {self.wanted * math.exp(error):.3g}, where the "
            f"exemplar's gives {self.wanted:.3g}; try a larger size, or another seed."
        )
        return Misfit("tortuosity", [min(abs(error), 99.0)], math.log(MAX_RATIO), advice)


def _solved(block: NDArray, threads: int) -> float:
    with workers(threads, torch.device("cpu")) as apply:
        conductance = sum(1 / each for each in apply(partial(tortuosity, block), range(3)))
    return 3 / conductance if conductance else math.inf
