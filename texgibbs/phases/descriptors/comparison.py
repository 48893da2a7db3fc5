"""A result's descriptors against the exemplar's. The limits are too wide for chance to pass."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from texgibbs.errors import warn
from texgibbs.misfit import Misfit
from texgibbs.phases.descriptors.correlations import describe

MAX_SITES, REACH = 2**20, 16  # that are compared, and the longest distance
MIN_LENGTHS = 12  # correlation lengths along a side; a smaller picture varies too much to judge
MAX_SHIFT = 0.15  # of a fraction, relative; at other fractions the descriptors are meant to differ
SURFACE, LINEAL_PATH = 0.12, 0.3  # relative
LARGEST_PIECE = 0.5  # absolute
THIN = 0.9  # of surface over fraction; a line one site wide has between 1 and 2


def descriptor_misfits(
    exemplars: Sequence[NDArray], made: NDArray, names: Sequence[str]
) -> list[Misfit]:
    """How far `made` labels are from the exemplars', in each descriptor that can be compared."""
    most = MAX_SITES * (4 if exemplars[0].ndim == 3 else 1)  # a volume's sites hold fewer pores
    exemplars, made = [middle(each, most) for each in exemplars], middle(made, most)
    found = []
    for phase, name in enumerate(names):
        masks, own = [each == phase for each in exemplars], made == phase
        wanted, got = describe(masks, REACH), describe(own, REACH)
        if wanted.surface > THIN * wanted.fraction and wanted.fraction < 0.1:
            warn(
                f"Phase {name} is about one site thick. If those are cracks, expect them to come "
                "out shorter and more curled than they are; a finer exemplar helps."
            )
        length = np.nan_to_num(wanted.correlation_lengths, nan=REACH).mean()
        side = min(
            each.size ** (1 / 2 if each.ndim == 2 else 1 / 2.5) for each in (made, *exemplars)
        )
        if (
            side < MIN_LENGTHS * length
            or abs(got.fraction - wanted.fraction) >= MAX_SHIFT * wanted.fraction
        ):
            continue
        paths = [np.nanmean(each.lineal_path) / each.fraction for each in (wanted, got)]
        checks: list[tuple[str, float, float, float]] = [
            ("surface", wanted.surface, got.surface, SURFACE * wanted.surface),
            ("mean lineal path", paths[0], paths[1], LINEAL_PATH * paths[0]),
        ]
        if made.ndim == exemplars[0].ndim == 3:
            checks.append(("largest piece", wanted.largest, got.largest, LARGEST_PIECE))
        for what, theirs, mine, limit in checks:
            advice = (
                f"Phase {name} has a {what} of {mine:.3g}, where the exemplar's is {theirs:.3g}."
            )
            found.append(Misfit(f"{what} of {name}", [abs(mine - theirs)], limit, advice))
    return found


def block_of(mask: NDArray, most: int) -> NDArray:
    """The middle of a mask, with at most that many true sites."""
    while (count := np.count_nonzero(mask)) > most:
        mask = middle(mask, mask.size * most / count)
    return mask


def middle(values: NDArray, most: float) -> NDArray:
    """The middle of `values`, with at most that many sites."""
    share = min(1.0, most / values.size) ** (1 / values.ndim)
    lengths = [max(2, int(side * share)) for side in values.shape]
    return values[
        tuple(slice((s - n) // 2, (s + n) // 2) for s, n in zip(values.shape, lengths, strict=True))
    ]
