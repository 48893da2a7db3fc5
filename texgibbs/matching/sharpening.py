"""Giving a wide, blurry or noisy picture the detail of a texture."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from texgibbs.errors import InputError
from texgibbs.evidence.noise import estimate_noise
from texgibbs.evidence.observation import Observation
from texgibbs.evidence.scans import PictureScan
from texgibbs.matching.marginal.statistics import GIBBS_SOLVERS, Marginals
from texgibbs.matching.request import Request
from texgibbs.models.power_spectrum import random_phase_noise

MARGIN = 16  # free pixels that keep the picture's opposite borders apart on the torus
SIMULATED_CELLS = 96  # a side, for the estimate of the noise


def with_noise(model: Marginals, observation: Observation) -> Observation:
    """The observation on the model's device, with its noise estimated if it has none."""
    observation = replace(observation, values=observation.values.to(model.palette.device))
    if observation.noise is not None:
        return observation
    size = tuple(SIMULATED_CELLS * zoom for zoom in observation.zoom)
    texture = random_phase_noise(model.amplitudes, size, torch.Generator().manual_seed(0), (1,))
    return replace(
        observation, noise=estimate_noise(observation, texture[0, : len(observation.values)])
    )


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
    height, width = observation.size
    scan = PictureScan(observation, (height + MARGIN, width + MARGIN))
    images = solve(replace(request, size=scan.torus, evidence=scan))
    if model.levels is None:
        images = scan.explaining(images).clamp(0, 1)
    return images[..., :height, :width].contiguous()
