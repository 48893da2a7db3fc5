"""The surface of a phase as triangles, in the binary STL format."""

from typing import Any

import numpy as np

from texgibbs.errors import InputError
from texgibbs.files import PathLike, replacing
from texgibbs.pictures.convert import Picture, as_tensor
from texgibbs.pictures.lengths import as_lengths

TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
LEVEL = 0.501  # at exactly a half, sites that share only an edge would pinch the surface


def write_surface(inside: Picture, path: PathLike, *, spacing: Any = None) -> None:
    """Write the closed surface of one phase, facing outward, by marching cubes.

    Args:
        inside: `(D, H, W)`, true on the phase. The surface is closed along the volume's faces.
        path: An `.stl` file. Its x, y and z start from the first site's outer corner.
        spacing: A site's length, or one for each of `[z, y, x]`; by default 1.

    Raises:
        InputError: It is not a mask of three axes.
    """
    from skimage.measure import marching_cubes  # slow to import

    mask = as_tensor(inside, "phase").cpu().numpy()
    if mask.dtype != bool or mask.ndim != 3:
        raise InputError("Give one phase as a boolean volume, such as labels == 0.")
    lengths = np.array(as_lengths("spacing", 1 if spacing is None else spacing, 3), np.float32)
    corners = np.zeros((0, 3, 3), np.float32)
    if mask.any():
        points, faces, *_ = marching_cubes(np.pad(mask, 1), LEVEL)
        corners = ((points - 0.5) * lengths)[:, ::-1][faces]  # x first also turns them outward
    triangles = np.zeros(len(corners), TRIANGLE)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]).astype(float)
    triangles["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
    triangles["corners"] = corners
    with replacing(path) as scratch, scratch.open("wb") as stream:
        stream.write(b"texgibbs".ljust(80) + len(triangles).to_bytes(4, "little"))
        triangles.tofile(stream)
