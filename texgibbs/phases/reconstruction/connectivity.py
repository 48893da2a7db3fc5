"""Ending the finish where the output's paths are as winding as those of the exemplar volume.

The tortuosity rises with the noise of matching, which narrows the throats, and with each round of
the finish, in which the external field is weaker. Where rounds do not mend it, matching begins
again with other noise, and the best attempt is kept.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial

import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.matching.joint.recipe import Schedule
from texgibbs.misfit import Misfit
from texgibbs.phases.descriptors.comparison import block_of
from texgibbs.phases.descriptors.diffusion import MAX_SITES, over_all_axes, tortuosity
from texgibbs.workers import workers

MAX_FRACTION = 2 / 3  # a phase that fills more has paths everywhere, and says little
MAX_ROUNDS = 6  # after more, the field is gone and the grains wander
NEAR = 0.025  # in the log of the tortuosity; nearer than this, the rounds end
# Rounds also roughen the grains. So from the third they end within FAIR, once they gain little.
FAIR, LEAST_GAIN = 0.055, 0.01
MAX_ATTEMPTS = 3  # that do not end within FAIR, which may also be by chance
SLOPE, MAX_NOISE = 0.4, 1.0  # a unit of noise raises the log of the tortuosity by about this share
MAX_RATIO = 4 / 3  # between the two tortuosities, of a converged result


@dataclass(eq=False)
class Connectivity:
    """Judges each round's labels by one `phase`'s tortuosity. `errors` are the logs of its ratios
    to the `wanted` one, in one attempt."""

    phase: int
    wanted: float
    threads: int
    errors: list[float] = field(default_factory=list)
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
        return self._best if near or 1 + len(self.errors) == MAX_ROUNDS else None

    def best_attempt(
        self, usual: Schedule, attempt: Callable[[Schedule], Tensor]
    ) -> tuple[Tensor, Schedule]:
        """The best labels that `attempt` makes under this judge, with their noise and rounds."""
        # Rounds can only raise the tortuosity. A high one scatters more, so it is aimed lower.
        winding, given = max(0.1, math.log(self.wanted)), usual.rows[0].noise
        noise, made = given / max(1, winding) ** 0.5, []
        for _ in range(MAX_ATTEMPTS):
            self.errors = []
            rows = [replace(each, noise=each.noise * noise / (given or 1)) for each in usual.rows]
            labels = attempt(replace(usual, rows=rows))
            schedule = replace(usual, rows=rows, finish=replace(usual.finish, rounds=self.rounds))
            made.append((abs(self.error), labels, schedule, self.errors))
            if abs(self.error) <= FAIR:
                break
            noise = min(MAX_NOISE, max(0.0, noise - self.error / (SLOPE * winding)))
        _, labels, schedule, self.errors = min(made, key=lambda each: each[0])
        return labels, schedule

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
        return over_all_axes(apply(partial(tortuosity, block), range(3)))
