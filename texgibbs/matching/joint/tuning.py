"""The choice of a `Recipe`, with the reason for each tuned number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from texgibbs.matching.joint.recipe import Finish, Moves, Recipe, Schedule, Windows
from texgibbs.matching.joint.scale import SCALE_RATIO, factors_for, window_for
from texgibbs.models.exemplars import Exemplars

# By whether the exemplar has phases, and by the output's axes. Distance fields are smooth, so they
# take wider windows. A volume has far more windows to assign, so it takes fewer bins.
SLICES = {
    (False, 2): Windows(7, 1536, 64, 12),
    (True, 2): Windows(9, 1536, 64, 12),
    (False, 3): Windows(7, 1024, 48, 10),
    (True, 3): Windows(9, 512, 32, 6),
}
CUBES = Windows(7, 1024, 48, 10)


@dataclass(frozen=True)
class Solid:
    """What matters of an exemplar volume whose cubes are matched."""

    side: int  # the shortest
    largest: Sequence[float]  # each phase's share in its largest piece


def choose_recipe(
    planes: Sequence[Exemplars],
    axes: int,
    *,
    phases: bool = False,
    binary: bool = False,
    novelty: float = 0.0,
    solid: Solid | None = None,
) -> Recipe:
    """The recipe for each plane's encoded sections, or for a `solid`, and outputs of those `axes`.

    A `binary` picture has two greys. `novelty`, from 0 to 1, says how little of the exemplar's
    layout a picture may take.
    """
    slices = SLICES[phases, axes]
    if solid is None:
        factors = _factors(planes, slices, axes, novelty)
    else:
        slices, every = replace(slices, bins=256), (SCALE_RATIO**k for k in range(1, 6))
        factors = [1.0, *(each for each in every if each * solid.side >= 2 * CUBES.side)]

    # Novelty shortens the first scale, in which the exemplar's layout would grow.
    count, first_steps = len(factors), max(12, round(30 * (1 - novelty)))
    if phases:
        volume = _phase_volume(count) if solid is None else _cubes(count, solid)
        schedules = {"picture": _phase_picture(count, first_steps), "volume": volume}
    elif axes == 3:
        schedules = {"volume": _grey_volume(count)}
    else:
        schedules = {"picture": _photograph(planes[0], factors, first_steps, binary)}

    for name, schedule in list(schedules.items()):
        # A scan settles the connections, and more noise would break them.
        rows = [replace(each, noise=min(each.noise, 0.2)) for each in schedule.rows]
        finish = schedule.finish
        if phases and name == "volume":  # its scores are more exact than those from slices alone
            finish = Finish(24, strength=40.0, rate=0.2, prior=0.1)
        elif not phases and not binary:  # more would force the exemplar's histograms on it
            finish = replace(finish, steps=min(finish.steps, 4))
        schedules[f"{name} with scan"] = replace(schedule, rows=rows, finish=finish)
    if binary:
        # Without potentials, the fragments of a drawn pattern vanish or become whole elements.
        # Exact frequencies would leave some, since elements come in whole numbers.
        schedules["clean-up"] = Schedule(_rows(3, keep=[0], rate=[0], corrected=[False]), 8)

    # Distance fields have no fine detail to restore, but left alone their shapes would coarsen.
    two_point, details = phases or axes == 3, not phases
    return Recipe(factors, slices, CUBES if solid else None, two_point, details, schedules)


def _factors(
    planes: Sequence[Exemplars], windows: Windows, axes: int, novelty: float
) -> list[float]:
    """At the coarsest scales a bin holds about two windows, so they know the exemplar's layout, and
    novelty leaves them out. In a volume one such window would span most of the output."""
    side = max(math.sqrt(image.shape[2:].numel()) for image in planes[0].images)
    least = min(0.45, 46 * novelty / side) if axes == 2 else 0.12
    factors = min((factors_for(each, windows.side) for each in planes), key=len)
    return [each for each in factors[::-1] if each > least]


def _photograph(
    exemplars: Exemplars, factors: Sequence[float], first_steps: int, binary: bool
) -> Schedule:
    """The stride grows with a scale's side, and the finest scales only have to sharpen."""
    first, most = exemplars.images[0], (min(window_for(exemplars)) + 1) // 2
    sides = [each * math.sqrt(first.shape[2:].numel()) for each in factors]
    strides = [min(most, 1 + (side > 48) + (side > 110)) for side in sides]
    rows = [Moves(each, steps=10 if each < 3 else 6) for each in strides]
    return Schedule(
        rows, 8, first_steps, Finish(100 if binary else 10 if first.shape[1] > 1 else 16)
    )


def _phase_picture(count: int, first_steps: int) -> Schedule:
    """The many equal windows inside a phase change bins together, so a high rate oscillates."""
    rows = _rows(count, stride=[3, 3, 2, 2, 2, 1], rate=[0.05], steps=[12])
    return Schedule(rows, 14, first_steps, Finish(24, strength=14.0, rate=0.45, prior=0.3))


def _phase_volume(count: int) -> Schedule:
    """Without noise, the three stacks of slices settle on what they agree on most easily: sheets
    of pore, and grains that never touch. Each site lies in three slices, so strides are longer,
    and in three times as many patterns, so the finish is gentler."""
    rows = _rows(count, stride=[4, 4, 4, 4, 2], rate=[0.05], noise=[0, 0.55], steps=[5, 5, 10])
    return Schedule(rows, 14, None, Finish(24, strength=5.0, rate=0.2, prior=0.1, depth=0.3))


def _cubes(count: int, solid: Solid) -> Schedule:
    """The coarse scales settle the grains, which noise would break up. The finer ones settle the
    throats and contacts, and without it their paths come out too straight. The rounds of the finish
    narrow them further, and a fit counts how many its exemplar needs. With three phases or more,
    each has a channel with noise of its own, and a boundary moves only by their mean."""
    noise = 0.65 if len(solid.largest) == 2 else 1.0
    own = {
        "stride": [3, 3, 2, 2, 2, 1],
        "keep": [0.2],
        "rate": [0.05],
        "noise": [*[noise] * 3, 0.3],
    }
    if min(solid.largest) < 0.25:  # noise would join separate balls, and open closed cells
        own = {"stride": [3, 3, 2, 2, 1], "keep": [0.3], "rate": [0.3]}
    finish = Finish(
        20, strength=6.0, rate=0.2, prior=0.1, depth=0.5, cubes=True, rounds=2, fading=0.5
    )
    return Schedule(_rows(count, steps=[5, 5, 10, 20], **own), 16, None, finish)


def _grey_volume(count: int) -> Schedule:
    """The noise keeps the three stacks of slices from settling on a blur."""
    return Schedule(_rows(count, stride=[3, 3, 3, 2], noise=[0, 0, 0.2], steps=[6, 6, 12]), 14)


def _rows(count: int, **columns: Any) -> list[Moves]:
    """Moves from columns that start at the finest scale. A last entry holds for coarser ones."""
    return [
        Moves(**{key: column[min(k, len(column) - 1)] for key, column in columns.items()})
        for k in range(count)
    ]
