"""The pseudo-likelihood (Besag 1975), which needs neither chains nor a partition function."""

import numpy as np
import torch
from torch import Tensor

from texgibbs.errors import InputError
from texgibbs.models.local import LocalEnergy
from texgibbs.modes import entry_point
from texgibbs.pictures.convert import check_finite
from texgibbs.samplers.colouring import colour


@entry_point
def pseudo_likelihood(energy: LocalEnergy, images: Tensor, *, periodic: bool = False) -> Tensor:
    """The logarithm of each pixel's chance, given all the others. Their sum is to be maximised.

    Args:
        energy: The result is differentiable in its parameters.
        images: `(batch, 1, H, W)` integer levels, or greys, which are rounded to the levels.
        periodic: Whether the images wrap around. If not, the result leaves out the pixels that
            share a window with the outside.

    Returns:
        `(batch, H, W)`, less those borders.

    Raises:
        InputError: It is no grey `LocalEnergy`, or the images are too small.
    """
    if not isinstance(energy, LocalEnergy) or energy.channels != 1:
        raise InputError("Give a LocalEnergy of one channel, such as a Gibbs model's soft().")
    check_finite(images)
    levels = energy.greys.quantise(images.to(energy.device)).long()
    height, width = levels.shape[2:]
    top, left = (0 if periodic else side - 1 for side in energy.window)
    if height <= 2 * top or width <= 2 * left:
        raise InputError(f"Give images of more than {2 * top}×{2 * left} pixels, or periodic=True.")
    greys = energy.greys(torch.arange(energy.levels, device=energy.device))
    classes = colour([np.ones(energy.window, bool)], (height, width)).ravel()
    order = torch.from_numpy(classes.argsort(kind="stable")).to(energy.device)
    energies = [
        energy.site_energies(greys[levels], sites, greys.expand(len(levels), len(sites), -1))
        for sites in order.split(np.bincount(classes).tolist())
    ]
    chances = (-torch.cat(energies, 1)[:, order.argsort()]).log_softmax(2)
    terms = chances.gather(2, levels.flatten(1)[..., None]).view(-1, height, width)
    return terms[:, top : height - top, left : width - left]
