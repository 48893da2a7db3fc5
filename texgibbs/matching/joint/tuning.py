"""Every tuned constant of the joint pipeline, with its reason."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

SCALE_RATIO = math.sqrt(0.5)  # between sides; a whole octave is too far for a window to bridge
MIN_WINDOWS_PER_SIDE = 9  # at the coarsest scale; fewer give no histogram
SIGNAL_WINDOW = 15  # one row holds too few values in the usual window
MAX_WINDOWS = 20_000  # that are clustered; more change little
WINDOWS_PER_BIN = 20  # at full size; with fewer, a bin is nearly a copy of one place
COARSE_WINDOWS_PER_BIN = 2  # the coarse scales have few windows, and need many bins for shapes
MAX_SECTION_PIXELS = 2**19  # taken from a volume across each axis
MAX_CUBE_SITES = 2**22  # of the middle of a volume, from which cubes are taken
MIN_CUBES, CUBES_PER_BIN = 4000, 8  # a volume with fewer is matched by its slices
MAX_STRIDE = 4  # windows further apart overlap too little to agree
COLOUR_WHITENING = 0.5  # of the exponent that would whiten fully; it lets faint chroma count

WINDOWS_PER_UPDATE, MAX_UPDATES = 2048, 8  # of the potentials, within one step
STEPS_WITHOUT_NOISE = 2  # at the end of each scale, so that no noise is passed on
NOISE_WITH_SCAN = 0.2  # at most; the scan settles the connections, and more noise breaks them
CUBE_NOISE = 0.6  # for a model whose fit chose none; see `noise_for`
KNOWN_ABOVE = 0.7  # a coarse site counts as known if this share of it is

MAX_LAG = 24  # of the two-point functions that are kept, in a scale's own pixels
SPECTRUM_POWER = 0.7  # of the ratio of spectra; 0.5 would be exact, but the next step blurs again
MAX_SPECTRUM_GAIN = 4.0  # on an amplitude in one step, since weak frequencies are noisy


@dataclass(frozen=True)
class Moves:
    """The steps at one scale."""

    stride: int = 1  # between windows
    gain: float = 1.15  # on a window's offset from its bin's centre, which averaging shrinks
    reach: float = 2.0  # the most deviations that this offset may have along a direction
    keep: float = 0.5  # the share that stays of what the principal axes leave out
    rate: float = 0.2  # the step of the potentials
    noise: float = 0.0  # added between steps, as a share of the field's deviation
    steps: int = 10
    corrected: bool = True  # whether `Scale.corrected` follows each step


Schedule = Callable[[float, int, bool], Moves]  # of a scale's factor and stride, and if it is first


def _for_pictures(factor: float, stride: int, first: bool) -> Moves:
    """The first scale starts from noise, and the finest ones only have to sharpen."""
    return Moves(stride, steps=30 if first else 10 if stride < 3 else 6)


def _for_phases(factor: float, stride: int, first: bool) -> Moves:
    """The many equal windows inside a phase change bins together, so a high rate oscillates."""
    wanted = 3 if factor > 0.6 else 2 if factor > 0.2 else 1
    return Moves(min(wanted, stride), rate=0.05, steps=30 if first else 12)


def _for_phase_volumes(factor: float, stride: int, first: bool) -> Moves:
    """Without noise, the three stacks of slices settle on what they agree on most easily: sheets
    of pore, and grains that never touch. Each site lies in three slices, so strides are longer."""
    stride, steps = min(4 if factor > 0.3 else 2, stride), 5 if factor > 0.6 else 10
    return Moves(stride, rate=0.05, noise=0.55 * (factor < 1), steps=steps)


def _for_cubes(noise: float, factor: float, stride: int, first: bool) -> Moves:
    """The coarse scales settle the grains, which `noise` would break up. The finer ones settle the
    throats and contacts, and without it their paths come out too straight."""
    stride = 1 if factor < 0.2 else 2 if factor < 0.6 else 3
    steps = 20 if factor < 0.45 else 10 if factor < 0.6 else 5
    return Moves(stride, keep=0.2, rate=0.05, noise=0.2 if factor < 0.45 else noise, steps=steps)


def _for_separate_pieces(factor: float, stride: int, first: bool) -> Moves:
    """Noise would join balls, and open cells."""
    moves = replace(_for_cubes(0, factor, stride, first), keep=0.3, rate=0.3, noise=0)
    return replace(moves, stride=1) if factor < 0.3 else moves


def _for_grey_volumes(factor: float, stride: int, first: bool) -> Moves:
    """The noise keeps the three stacks of slices from settling on a blur."""
    return Moves(
        min(3 if factor > 0.4 else 2, stride),
        noise=0.2 * (factor < 0.6),
        steps=6 if factor > 0.6 else 12,
    )


def fragment_cleanup(factor: float, stride: int, first: bool) -> Moves:
    """Steps without potentials, in which the fragments of a drawn pattern vanish or become whole
    elements. Exact frequencies would leave fragments, since elements come in whole numbers."""
    return Moves(keep=0, rate=0, corrected=False)


CLEANUP_SCALES = 3  # the finest ones; fragments are small


@dataclass(frozen=True)
class Tuning:
    """How one kind of texture is measured and refined. The defaults are for photographs."""

    schedule: Schedule = _for_pictures
    window: int = 7  # a side
    max_bins: int = 1536
    components: int = 64  # principal axes that describe a window
    directions: int = 12  # main directions that each bin keeps
    stride_sides: tuple[int, ...] = (48, 110)  # the stride grows as a scale's side passes each
    two_point: bool = False  # keep the two-point functions
    details: bool = True  # keep the quantiles of the finest detail
    min_factor: float = 0.0  # coarser scales are not measured
    min_exemplar_side: float = 0.0  # nor are those at which the exemplar is smaller than this
    min_side: int = 8  # of the output at a scale; on less, a window meets itself


PICTURES = Tuning()
# Distance fields are smooth, so they take wider windows, and the schedule alone sets the stride.
# They have no fine detail to restore, but left alone their shapes would coarsen.
PHASES = Tuning(_for_phases, window=9, stride_sides=(), two_point=True, details=False, min_side=14)
# A volume has far more windows to assign, and below this factor one window spans most of it.
PHASE_VOLUMES = replace(
    PHASES, schedule=_for_phase_volumes, max_bins=512, components=32, directions=6, min_factor=0.12
)
CUBES = replace(
    PHASE_VOLUMES,
    schedule=partial(_for_cubes, CUBE_NOISE),
    window=7,
    max_bins=1024,
    components=48,
    directions=10,
    min_side=16,
    min_factor=0.17,
)
SEPARATE_CUBES = replace(CUBES, schedule=_for_separate_pieces)
SLICES_BESIDE_CUBES = replace(PHASE_VOLUMES, max_bins=256)
# Greys have no distance fields, so both their two-point functions and their detail are held.
GREY_VOLUMES = replace(
    PHASE_VOLUMES,
    schedule=_for_grey_volumes,
    window=7,
    max_bins=1024,
    components=48,
    directions=10,
    details=True,
)


def noise_for(fractions: Sequence[float]) -> float:
    """The noise for the cubes of a scan whose phases are connected, and have these fractions.

    A scarce phase hangs together by few throats, which noise cuts. With three phases or more, each
    has a channel with noise of its own, and a boundary moves only by their mean.
    """
    return min(0.85, 2.45 * min(fractions)) if len(fractions) == 2 else 1.0


def cubes_with_noise(noise: float) -> Tuning:
    """`CUBES`, with that much `noise` between the steps."""
    return replace(CUBES, schedule=partial(_for_cubes, noise))


NOVELTY = 0.65  # by default, for a texture that is neither regular nor drawn


def with_novelty(tuning: Tuning, novelty: float) -> Tuning:
    """At the coarsest scales a bin holds about two windows, so they know the exemplar's layout.

    Novelty leaves those scales out, and shortens the first one, in which that layout would grow.
    """

    def schedule(factor: float, stride: int, first: bool) -> Moves:
        moves = tuning.schedule(factor, stride, first)
        fewer = max(12, round(moves.steps * (1 - novelty)))
        return replace(moves, steps=min(moves.steps, fewer)) if first else moves

    return replace(tuning, schedule=schedule, min_exemplar_side=46 * novelty) if novelty else tuning
