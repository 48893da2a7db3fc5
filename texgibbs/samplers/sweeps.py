"""A run of Gibbs sweeps as a loop that observers can follow."""

import math
from bisect import bisect_right
from collections.abc import Callable
from typing import Any, ClassVar

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_count, require_positive
from texgibbs.histograms.distances import l1_distance
from texgibbs.loops import Loop, Observer
from texgibbs.misfit import Misfit
from texgibbs.samplers.base import Sampler
from texgibbs.samplers.diagnostics import MIN_DRAWS, Mixing, mixing
from texgibbs.samplers.langevin import LangevinSampler

FIRST_CHECK = 400  # fewer sweeps cannot hold enough effective samples
MAX_STEPS, STEP_COST = 12_800, 2**25  # the cap of `auto`; a step is one sweep, or about 10 ms

Distance = Callable[[Tensor], Tensor]


class Sweeps(Loop):
    """One sweep a step, under potentials that stay as they are.

    Args:
        sampler: The chains.
        steps: How many sweeps `run` takes. With `auto`, two or more chains go on until they are
            shown to mix, which is judged each time that the sweeps have doubled. Cheap
            sweeps are taken several to a step, and the cap is 12,800 steps.
        temperature: It divides the energy.
        distance: Is taken of the first chain's `(filters, bins)` histograms after each sweep; or
            of every chain's, if each has its own potentials.
        pooled: Take it of the chains' mean histograms instead.
        groups: Chain k has the distribution of group k mod `groups`, as when each group has its own
            guide. Mixing is judged within each.
        name: What observers call this loop.
    """

    remembered: ClassVar[tuple[str, ...]] = (
        "sampler",
        "distances",
        "energies",
        "brightness",
        "times",
    )

    plain = True  # whether every sweep is under one and the same distribution

    def __init__(
        self,
        sampler: Sampler | LangevinSampler,
        steps: int | str,
        *,
        temperature: float = 1.0,
        distance: Distance | None = None,
        pooled: bool = False,
        groups: int = 1,
        name: str = "sampling",
    ) -> None:
        self.until_mixed = steps == "auto"
        self.groups = require_count("groups", groups, 1, sampler.shape[0])
        if self.until_mixed and sampler.shape[0] < 2 * groups:
            raise InputError("sweeps=auto compares chains; give samples=4, or at least 2.")
        super().__init__(name, MAX_STEPS if self.until_mixed else require_count("steps", steps, 0))
        self.sampler: Any = sampler
        self.model: Any = sampler.model
        self.distance = distance
        self.temperature = require_positive("temperature", temperature)
        self.distances: list[Tensor] = []
        self.energies: list[Tensor] = []
        self.brightness: list[Tensor] = []
        self.times: list[int] = []  # with `auto`, the sweeps so far after each step
        self._longest = 2 ** int(math.log2(max(1, STEP_COST / sampler.cost)))
        self.separate, self.pooled = sampler.separate, pooled
        self._histograms: Tensor | None = None

    def advance(self) -> None:
        count = 1
        if self.until_mixed:
            count = min(self._longest, 2 ** (max(1, self.sweeps // FIRST_CHECK).bit_length() - 1))
            self.times.append(self.sweeps + count)
        self.scalars = {"flip rate": self.sampler.sweep(count, self.temperature)}
        self._histograms = None
        if self.plain and self.sampler.shape[0] > 1:
            self.energies.append(self.sampler.energy_per_pixel())
            self.brightness.append(self.pictures().flatten(1).mean(1))
        if self.until_mixed and self.doubled:
            self.converged = (found := self.mixing()) is not None and found.is_good
        if self.distance is not None:
            self.latest = self.distance(self._judged(self.measure()))
            self.distances.append(self.latest[0] if self.separate else self.latest)
            self.scalars["distance"] = self.distances[-1]

    @property
    def sweeps(self) -> int:
        """How many have been taken."""
        return self.times[-1] if self.times else self.step

    @property
    def doubled(self) -> bool:
        """Whether the present sweep is one at which `auto` judges the chains."""
        return self.sweeps % FIRST_CHECK == 0 and (self.sweeps // FIRST_CHECK).bit_count() == 1

    def load_state_dict(self, state: dict[str, Any]) -> None:
        earlier = {"times": list(range(1, 1 + state["step"] * self.until_mixed))}  # an older run's
        super().load_state_dict(earlier | state)
        self._longest = self._longest if "times" in state else 1

    def _judged(self, histograms: Tensor) -> Tensor:
        return histograms if self.separate else histograms.mean(0) if self.pooled else histograms[0]

    def pictures(self) -> Tensor:
        return self.sampler.pictures()

    def history(self) -> Tensor:
        """The first chain's distance after each step so far, on the CPU."""
        return torch.tensor([float(each) for each in self.distances])

    def mixing(self) -> Mixing | None:
        """The worse of the energy and the brightness, over the second half of the plain sweeps.

        It is None if those are too few, or if there is only one chain. Its figures are those of the
        worst group, and NaN if no two chains share one.
        """
        early = bisect_right(self.times, self.sweeps // 2) or len(self.energies) // 2
        count = min(len(self.brightness), len(self.energies) - early)  # old checkpoints lack it
        if count < MIN_DRAWS:
            return None
        kept = [
            [each.cpu() for each in trace[-count:]] for trace in (self.energies, self.brightness)
        ]
        values = torch.stack([torch.stack(each, 1) for each in kept], 2)
        if (members := len(values) // self.groups) == 1:
            return Mixing(math.nan, math.nan, 1, math.nan)
        return mixing(values.unflatten(0, (members, self.groups)).movedim(1, -1).flatten(2))

    def misfits(self) -> list[Misfit]:
        """What `auto` adds to a run's verdict: it must have ended with mixed chains."""
        advice = "The chains did not mix within the cap. Try a smaller size, or move=overrelaxed."
        return [Misfit("unmixed", [float(not self.converged)], 0, advice)] * self.until_mixed

    def measure(self) -> Tensor:
        """The chains' `(chains, filters, bins)` histograms, counted at most once a step."""
        if self._histograms is None:
            self._histograms = self.sampler.histograms()
        return self._histograms

    def errors(self, histograms: Tensor) -> Tensor:
        """Half the L1 distance of `(..., filters, bins)` frequencies from the target."""
        return l1_distance(histograms, self.model.target) / 2


class SweepRecord(Observer):
    """Keeps the last run of `plain` sweeps, and counts those that `steered` its chains before."""

    def __init__(self) -> None:
        self.steered = self._learned = 0
        self.plain: Sweeps | None = None
        self._last = ""

    def end(self, loop: Loop) -> None:
        if not isinstance(loop, Sweeps):
            return
        self.plain = loop if loop.plain else None
        if loop.plain:
            self.steered *= self._last == "steering"  # any other learning had other chains
        else:
            self._learned += loop.step
            self.steered = loop.step if loop.name == "steering" else self._learned
        self._last = loop.name

    def misfits(self) -> list[Misfit]:
        """Those of the plain sweeps."""
        return [] if self.plain is None else self.plain.misfits()
