"""What the joint pipeline is told to do, as plain data. `tuning.py` chooses it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from texgibbs.evidence.base import Evidence


@dataclass(frozen=True)
class Windows:
    """The shape of a joint histogram."""

    side: int
    bins: int  # at most
    components: int  # principal axes that describe a window
    directions: int  # main directions that each bin keeps


@dataclass(frozen=True)
class Moves:
    """The steps at one scale."""

    stride: int = 1  # between windows; at most half a window's side
    gain: float = 1.15  # on a window's offset from its bin's centre, which averaging shrinks
    reach: float = 2.0  # the most deviations that this offset may have along a direction
    keep: float = 0.5  # the share that stays of what the principal axes leave out
    rate: float = 0.2  # the step of the potentials
    noise: float = 0.0  # added between steps, as a share of the field's deviation
    steps: int = 10
    corrected: bool = True  # whether `Scale.corrected` follows each step
    quiet_steps: int = 2  # the last ones add no noise, so that none is passed on


@dataclass(frozen=True)
class Finish:
    """The last stage: steps of projection, or for phases Gibbs sweeps that learn patterns."""

    steps: int = 0
    strength: float = 0.0  # energy for each unit of score; it keeps the shapes in place
    rate: float = 0.0  # of the patterns' potentials
    prior: float = 0.0  # their first values are this times −log frequency
    depth: float = 0.0  # if any, the gap of scores beyond which that energy rises as its cube
    cubes: bool = False  # whether the patterns are 2×2×2
    rounds: int = 1  # each of that many steps
    fading: float = 1.0  # the factor on the strength from one round to the next


@dataclass(frozen=True)
class Schedule:
    """How one kind of output is made."""

    rows: Sequence[Moves]  # one for each scale, finest first; a scale without one is skipped
    min_side: int  # of the output at a scale; on less, a window meets itself
    first_steps: int | None = None  # of the coarsest scale that is used, which starts from noise
    finish: Finish = Finish()


@dataclass(frozen=True)
class Recipe:
    """How a texture is measured and sampled. A model keeps it, and so does its file.

    `schedules` has `picture`, `volume` or both, each also `... with scan`, and any `clean-up`.
    """

    factors: Sequence[float]  # of the scales' sides, finest first
    slices: Windows
    cubes: Windows | None
    two_point: bool  # whether the scales keep the two-point functions
    details: bool  # and the quantiles of the finest detail
    schedules: dict[str, Schedule]

    def schedule(self, axes: int, evidence: Evidence) -> Schedule:
        """The schedule for an output of two or three axes, with that evidence."""
        name = "picture" if axes == 2 else "volume"
        return self.schedules[f"{name} with scan" if evidence.observation else name]

    @classmethod
    def restore(cls, plain: dict[str, Any]) -> "Recipe":
        """The inverse of `dataclasses.asdict`."""
        windows = {key: plain[key] and Windows(**plain[key]) for key in ("slices", "cubes")}
        schedules = {name: _schedule(**each) for name, each in plain["schedules"].items()}
        parts: Any = plain | windows | {"schedules": schedules}
        return cls(**parts)


def _schedule(rows: list[Any], finish: dict[str, Any], **rest: Any) -> Schedule:
    return Schedule([Moves(**each) for each in rows], finish=Finish(**finish), **rest)
