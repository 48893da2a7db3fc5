"""Giving a wide, blurry or noisy picture the detail of a texture."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from texgibbs.errors import InputError
from texgibbs.evidence.canvas import MARGINS, corner_of
from texgibbs.evidence.measurements import Measurements
from texgibbs.evidence.noise import estimate_noise
from texgibbs.evidence.observation import Observation
from texgibbs.evidence.scans import PictureScan
from texgibbs.matching.marginal.statistics import GIBBS_SOLVERS, Marginals
from texgibbs.matching.request import Request
from texgibbs.models.power_spectrum import random_phase_noise

SIMULATED_CELLS = 96  # a side, for the estimate of the noise


def calibrate(model: Marginals, measured: Measurements) -> Measurements:
    """The measurements in the model's channels, with the scan's noise estimated if it has none."""
    if not measured:
        return measured
    scan = measured.picture(model.palette.shape[1], model.palette.device)
    if scan.noise is None:
        size = tuple(SIMULATED_CELLS * zoom for zoom in scan.zoom)
        texture = random_phase_noise(model.amplitudes, size, torch.Generator().manual_seed(0), (1,))
        scan = replace(scan, noise=estimate_noise(scan, texture[0, : len(scan.values)]))
    return Measurements(scan)


def sharpened(
    model: Marginals,
    observation: Observation,
    request: Request,
    solver: str,
    solve: Callable[[Request], Tensor],
) -> Tensor:
    """Pictures that explain the observation. They do not wrap, and may have any greys."""
    if solver in GIBBS_SOLVERS:
        raise InputError(f"solver={solver} takes no observed picture; leave out solver.")
    torus = tuple(side + MARGINS["picture scan"] for side in observation.size)
    scan = PictureScan(observation, torus)
    images = solve(replace(request, size=torus, evidence=scan))
    if model.levels is None:
        images = scan.explaining(images).clamp(0, 1)
    return images[corner_of(observation.size)].contiguous()
