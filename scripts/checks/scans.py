"""Coarse scans made sharp: a generated one with each defect in turn, and a real pair."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from runs import files_in, folder_of, metrics_of, side_by_side, stored
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.measure import block_reduce
from tables import Table
from tifffile import imread

from texgibbs.phases import describe

SLAB, ZOOM, NOISE = np.s_[:48, :160, :160], 4, 0.05
HEAD = ["wrong voxels", "porosity", "surface"]


def _errors(pores: NDArray, true: NDArray) -> list[str]:
    ratios = pores.mean() / true.mean(), describe(pores).surface / describe(true).surface
    return [f"{np.mean(pores != true):.1%}", *(f"{each - 1:+.0%}" for each in ratios)]


def defects(data: Path) -> Table:
    """Greys are in units of the contrast, with the pores at 0.5."""
    solid = np.load(*files_in(data, "materials/berea.npz"))["labels"] > 0
    random, fine = np.random.default_rng(0), solid[SLAB] + 0.5
    y, x = np.meshgrid(*[np.linspace(-1, 1, fine.shape[1])] * 2, indexing="ij")
    radius = np.hypot(y - 0.05, x)
    patches = ndimage.gaussian_filter(random.normal(size=fine.shape), 5)
    drift = np.linspace(-0.15, 0.15, len(fine))[:, None, None]
    seen = {
        "none": fine,
        "a blur of 1.5 sites": ndimage.gaussian_filter(fine, 1.5),
        "cupping of 20%, and drift of ±15%": fine * (1 + 0.2 * radius**2) + drift,
        "rings of 12%": fine + 0.12 * np.cos(20 * radius),
        "1% of a bright mineral": fine + solid[SLAB] * (patches > np.quantile(patches, 0.99)),
        "a plug in air": np.where(radius < 0.9, fine, 0.5),
        "a fifth of microporous grains": fine
        - solid[SLAB] * (patches > np.quantile(patches, 0.8)) / 2,
    }
    section, inside = stored(solid[-1].astype("u1")), np.s_[:, 36:132, 32:128]
    noise = random.normal(0, NOISE, [side // ZOOM for side in fine.shape])

    def row(name: str) -> list[str]:
        scan = stored(block_reduce(seen[name], ZOOM, np.mean) + noise)
        words = f"image={section} experiment=phases observed={scan} zoom={ZOOM} pores=null"
        made = imread(folder_of(words) / "synthesis.tif") == 0
        verdict = "yes" if metrics_of(words)["converged"] else "no"
        return [name, *_errors(made[inside], ~solid[SLAB][inside]), verdict]

    return [["defect", *HEAD, "converged"], *side_by_side(row, seen)]


def pair(data: Path) -> Table:
    """Sections of one half of the fine scan, with the other half of the coarse one."""
    given = np.load(*files_in(data, "bentheimer_pair.npz"))
    (known, true), (_, coarse), (_, network) = (
        np.split(given[key], 2, 2) for key in ("fine_labels", "coarse", "edsr")
    )
    words = f"image={stored(*known[15::30])} experiment=phases observed={stored(coarse)} zoom=3"
    cubic = ndimage.zoom(coarse * 1.0, 3, grid_mode=True, mode="nearest")
    made = {
        "texgibbs": imread(folder_of(f"{words} pores=null") / "synthesis.tif") == 0,
        "cubic enlargement": cubic < threshold_otsu(cubic),
        "their network, EDSR": network < threshold_otsu(network),
    }
    return [["", *HEAD], *([name, *_errors(each, true == 0)] for name, each in made.items())]
