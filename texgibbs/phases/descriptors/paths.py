"""Whether a phase has a safe path through a volume."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from texgibbs.devices import CPU
from texgibbs.phases.descriptors.comparison import block_of
from texgibbs.phases.descriptors.diffusion import MAX_SITES, tortuosity
from texgibbs.workers import workers

GUESSED = "Sections cannot tell whether these pores have a path; fit to a scan of the volume."
MAX_TORTUOSITY = 10.0  # of a safe path; a sandstone with 20% of pores has about 5
MIN_LARGEST = 0.9  # the share of the pores in their largest piece, if their path is safe
MIN_REACH, MIN_SIDE = 0.5, 48  # of that piece over the side, if they are near to having one


@dataclass(frozen=True)
class Path:
    """The tortuosity along each axis, in a central block of that `size`.

    `fragile` says that the phase is near to losing its path, or to gaining one.
    """

    tortuosities: list[float]
    size: tuple[int, ...]
    fragile: bool

    @classmethod
    def of(cls, inside: NDArray, spacing: Any, threads: int) -> "Path":
        """Solve for them."""
        block = block_of(inside, MAX_SITES)
        with workers(threads, CPU) as apply:
            found = list(apply(partial(tortuosity, block, spacing=spacing), range(3)))
        return cls(found, block.shape, MAX_TORTUOSITY < min(found) < math.inf or _is_fragile(block))


def _is_fragile(block: NDArray) -> bool:
    """Near the threshold of percolation the largest piece reaches far, but leaves much out."""
    pieces = ndimage.label(block)[0]
    sizes = np.bincount(pieces[block], minlength=2)
    if min(block.shape) < MIN_SIDE or sizes.max() >= MIN_LARGEST * sizes.sum():
        return False
    box = ndimage.find_objects(pieces)[sizes.argmax() - 1]
    return any(
        e.stop - e.start > MIN_REACH * side for e, side in zip(box, block.shape, strict=True)
    )
