"""Volumes that are rebuilt from real scans, against those scans."""

import math
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from runs import files_in, folder_of, side_by_side, stored
from skimage.measure import euler_number
from tables import Table
from tifffile import imread

from texgibbs.phases import describe, fraction_error, permeability, tortuosity

SEEDS, SIDE, BLOCK = (0, 1), 128, 160
DIRECTED = "nmc_electrode", "separator", "fibre_composite"  # these are given as `planes`
MAX_POROSITY = (
    0.44  # for the permeability; wider pores span too much of the block, and resin has none
)
CROPS = 300


def block_of(path: Path) -> NDArray:
    """The middle of a scan."""
    labels = np.load(path)["labels"]
    return labels[tuple(slice(max(0, (n - BLOCK) // 2), (n + BLOCK) // 2) for n in labels.shape)]


def command(path: Path, route: str, seed: int) -> str:
    """What rebuilds the block from the whole `scan`, or from `sections`."""
    block, directed = block_of(path), path.stem in DIRECTED
    quarters = [2] if directed else [1, 2, 3]
    sections = [
        block.take(n * k // 4, axis) for axis, n in enumerate(block.shape) for k in quarters
    ]
    key, given = "planes" if directed else "image", sections
    key, given = ("image", [block]) if route == "scan" else (key, given)
    shares = ",".join(f"{each:.6f}" for each in np.bincount(block.ravel()) / block.size)
    words = f"experiment=phases size=[{SIDE},{SIDE},{SIDE}] fractions=[{shares}] seed={seed}"
    return f"{key}={stored(*given)} {words} pores=null"


def _figures(labels: NDArray, with_flow: bool) -> list[float]:
    pores = labels == 0
    euler = 1e6 * euler_number(pores, connectivity=1) / pores.size
    flow = permeability(pores) if with_flow else math.nan
    return [describe(pores).surface, tortuosity(pores), flow, euler]


def _rows(path: Path) -> Table:
    block = block_of(path)
    porosity = float(np.mean(block == 0))
    figures = partial(_figures, with_flow=porosity < MAX_POROSITY and "composite" not in path.stem)
    truth, rows = figures(block), []
    for route in "scan", "sections":
        commands = [command(path, route, seed) for seed in SEEDS]
        *made, euler = zip(
            *(figures(imread(folder_of(c) / "synthesis.tif")) for c in commands), strict=True
        )
        errors = [
            ", ".join(_error(each, true) for each in own) if 0 < true < math.inf else ""
            for own, true in zip(made, truth, strict=False)
        ]
        name = f"{path.stem}, {porosity:.2f}" if route == "scan" else ""
        rows.append([name, route, *errors, f"{np.mean(euler):.0f} ({truth[3]:.0f})"])
    return rows


def _error(value: float, true: float) -> str:
    return f"{value / true - 1:+.0%}" if 0 < value < math.inf else "no path"


def materials(data: Path) -> Table:
    """The errors of phase 0, for each material, route and seed."""
    head = "material, porosity", "from", "surface", "tortuosity", "permeability"
    found = side_by_side(_rows, files_in(data, "materials/*.npz"))
    return [
        [*head, "Euler number (the scan's)"],
        *(row for rows in found for row in rows),
    ]


def coverage(data: Path) -> Table:
    """How often a crop's fraction lies within 1.96 standard errors of its volume's."""
    random, columns = np.random.default_rng(0), [("", "covered")]
    for path in files_in(data, "materials/*.npz"):
        pores, covered = np.load(path)["labels"] == 0, 0
        porosity = pores.mean()
        for axis in random.integers(3, size=CROPS):
            section = pores.take(random.integers(pores.shape[axis]), axis)
            side = random.integers(80, min(SIDE, *section.shape) + 1)
            y, x = (random.integers(n - side + 1) for n in section.shape)
            crop = section[y : y + side, x : x + side]
            covered += abs(crop.mean() - porosity) < 1.96 * fraction_error(crop)
        columns.append((path.stem, f"{covered / CROPS:.0%}"))
    return [list(row) for row in zip(*columns, strict=True)]
