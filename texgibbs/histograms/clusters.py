"""Vector quantisation in torch ops: nearest centres, k-means, and the shape of each cell."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.devices import index_add, upload
from texgibbs.histograms.binning import tally

CPU_CHUNK, GPU_CHUNK = 2**17, 2**26  # distances held at once
ROUNDS, POINTS_PER_CELL = 3, 24


def nearest(points: Tensor, centres: Tensor, costs: Tensor | float = 0.0) -> Tensor:
    """For `(n, d)` points, the `(k, d)` centre with the least squared distance plus cost.

    Points `(batch, n, d)` take costs `(batch, k)`.
    """
    if points.ndim == 3 and points.is_cpu:
        return torch.stack(
            [nearest(p, centres, c) for p, c in zip(points, torch.as_tensor(costs), strict=True)]
        )
    offsets = (centres.square().sum(1) + costs)[..., None, :]
    if not points.is_cpu:
        parts = points.split(max(1, GPU_CHUNK // offsets.numel()), -2)
        bins = [offsets.sub(part @ centres.T, alpha=2).argmin(-1) for part in parts]
        return torch.cat(bins, -1) if bins[1:] else bins[0]
    table = torch.cat([-2 * centres.T, offsets])
    points = functional.pad(points, (0, 1), value=1.0)
    found = points.new_empty(len(points), dtype=torch.long)
    rows = max(1, CPU_CHUNK // len(centres))
    for part, places in zip(points.split(rows), found.split(rows), strict=True):
        (part @ table).numpy().argmin(1, places.numpy())  # torch's own is ten times slower
    return found


def lloyd(batches: Iterable[Tensor], centres: Tensor, spherical: bool = False) -> Tensor:
    """k-means from `(k, d)` centres: one round of Lloyd's algorithm on each `(n, d)` batch.

    `spherical` centres are unit vectors, and a point may join a centre's opposite. A centre that
    gets no points stays where it is.
    """
    for points in batches:
        if spherical:
            scores = points @ centres.T
            cells = scores.abs().argmax(1)
            pulls = points * scores.gather(1, cells[:, None])
            centres = functional.normalize(index_add(1e-6 * centres, 0, cells, pulls))
        else:
            cells = nearest(points, centres)
            counts = tally(cells, len(centres))[:, None]
            centres = index_add(1e-4 * centres, 0, cells, points) / (counts + 1e-4)
    return centres


def k_means(points: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """At most `most` centres of many `(n, d)` points in random order, and each point's centre."""
    # A flat background or an exact lattice repeats its points, which would repeat centres.
    keys = (points.cpu() @ torch.arange(1.0, 1 + points.shape[1]).sin()).numpy()
    first = np.unique((1e4 * keys / (keys.std() + 1e-12)).round(), return_index=True)[1]
    centres = points[upload(torch.from_numpy(np.sort(first)[:most]), points.device)]
    rounds = range(1, 1 + ROUNDS * (len(first) > most))  # each takes other points, and more
    centres = lloyd((points.roll(-3 * k**2 * most, 0)[: 3 * k * most] for k in rounds), centres)
    used, cells = nearest(points, centres).unique(return_inverse=True)
    return centres[used], cells


def main_directions(offsets: Tensor, cells: Tensor, bins: int, count: int) -> tuple[Tensor, Tensor]:
    """Each cell's `(count, d)` main directions, and the deviations along them.

    `offsets` are the `(n, d)` points, less the centres of their `cells`.
    """
    counts, places = tally(cells, bins)[:, None], torch.arange(POINTS_PER_CELL, device=cells.device)
    rows = (counts.cumsum(0) - counts + places).clamp(max=len(cells) - 1)
    weights = (places < counts) / counts.clamp(max=POINTS_PER_CELL).sqrt()
    members = offsets[cells.argsort(stable=True)[rows]] * weights[..., None]
    # One round of orthogonal iteration; an eigendecomposition of each cell is far slower.
    basis = _orthonormal(members[:, :count] @ members.mT @ members)
    return basis, (basis @ members.mT).norm(dim=2)


def _orthonormal(rows: Tensor) -> Tensor:
    """Gram–Schmidt on `(batch, k, d)`. A row that adds nothing to those before it becomes zero."""
    rows = functional.normalize(rows, dim=2, eps=1e-20).transpose(0, 1).contiguous()
    for index, row in enumerate(rows):
        length = row.norm(dim=1, keepdim=True)
        row *= (length > 1e-2) / (length + 1e-20)
        later = rows[index + 1 :]
        later -= (later * row).sum(2, keepdim=True) * row
    return rows.transpose(0, 1).contiguous()
