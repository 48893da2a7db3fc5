"""Drawing a volume as a cut-away cube."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray

# Where a step along z, y and x goes on the page, and how brightly a face across each is lit.
STEPS = np.array([[0, 1], [-math.sqrt(0.75), -0.5], [math.sqrt(0.75), -0.5]])
LIGHT = 1.0, 0.85, 0.68


def show_cube(
    axes: Axes, volume: NDArray, spacing: Any = (1, 1, 1), colours: Any = np.asarray
) -> None:
    """A volume with its nearest corner cut away. `colours` turns a slice of it into RGB."""
    size, steps = np.array(volume.shape[:3]), STEPS * np.array(spacing)[:, None]
    half = size // 2
    for axis in range(3):
        down, across = (each for each in range(3) if each != axis)
        for inner in True, False:
            level = half[axis] if inner else size[axis]
            face = volume.take(level - 1, axis)
            corner = np.zeros(face.shape[:2], bool)
            corner[half[down] :, half[across] :] = True
            lit = LIGHT[axis] * (0.12 + 0.82 * colours(face))
            matrix = np.vstack(
                [np.array([steps[across], steps[down], level * steps[axis]]).T, [0, 0, 1]]
            )
            axes.imshow(
                np.dstack([lit, corner == inner]),
                origin="lower",
                extent=(0, face.shape[1], 0, face.shape[0]),
                transform=Affine2D(matrix) + axes.transData,
                interpolation="nearest",
            )
    corners = (np.indices((2, 2, 2)).reshape(3, -1).T * size) @ steps
    (left, low), (right, high) = corners.min(0), corners.max(0)
    axes.set(xlim=(left, right), ylim=(low, high), title="×".join(map(str, size)))
    axes.set_axis_off()
