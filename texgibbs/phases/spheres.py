"""Overlapping spheres: a structure whose statistics are known in closed form."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from texgibbs.errors import InputError, require_count, require_positive
from texgibbs.modes import entry_point
from texgibbs.randomness import numpy_generator, or_fresh


@entry_point
def overlapping_spheres(
    size: Sequence[int],
    radius: float = 8.0,
    porosity: float = 0.3,
    generator: torch.Generator | None = None,
) -> Tensor:
    """Cut a block out of an endless Poisson process of equal spheres.

    Two sites at a distance `r < 2 radius` are both pore with the probability
    `porosity ** (1 + 3r / (4 radius) − r³ / (16 radius³))`.

    Args:
        size: `(D, H, W)`. With a depth of 1 it is a section.
        radius: In sites.
        porosity: The expected share of the sites that no sphere covers.
        generator: The source of randomness; by default a freshly seeded one.

    Returns:
        `(D, H, W)` uint8: 0 in the pores and 1 in the spheres.

    Raises:
        InputError: A number is out of range.
    """
    if len(size) != 3 or not 0 < porosity < 1:
        raise InputError("Give a size of (D, H, W), and a porosity between 0 and 1.")
    box = np.array([require_count("A side of size", side) for side in size])
    box = box + 2 * require_positive("radius", radius)
    random = numpy_generator(or_fresh(generator))
    count = random.poisson(-math.log(porosity) * box.prod() / (4 / 3 * math.pi * radius**3))
    centres = KDTree(random.random((count, 3)) * box - radius - 0.5)
    distances = centres.query(np.moveaxis(np.indices(size), 0, -1), distance_upper_bound=radius)[0]
    return torch.from_numpy(distances < np.inf).to(torch.uint8)
