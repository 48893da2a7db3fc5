"""One image that passes from one texture to another."""

from typing import Unpack

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_count, require_size
from texgibbs.learning.models import GibbsModel, join
from texgibbs.learning.steering import sample_field
from texgibbs.loops import Observers
from texgibbs.pictures.colour import to_grey
from texgibbs.pictures.convert import Picture, as_images, as_tensor
from texgibbs.randomness import or_fresh
from texgibbs.samplers.blending import VaryingSampler
from texgibbs.samplers.engine import Engine, takes_engine
from texgibbs.samplers.guides import guide_field, pull_of
from texgibbs.samplers.sweeps import Sweeps


@takes_engine
def blend(
    first: GibbsModel,
    second: GibbsModel,
    share: Picture,
    *,
    samples: int = 1,
    sweeps: int = 40,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **engine: Unpack[Engine],
) -> Tensor:
    """Make images that pass from one model's texture to another's.

    In between, each place takes one model's potentials, evenly dithered in that proportion. Since
    windows overlap, a pixel feels their mixture. Any guides are mixed too.

    Args:
        first: The model where `share` is 0.
        second: The model where it is 1, with as many levels.
        share: A mask or a ramp. It sets the size.
        samples: How many images.
        sweeps: Sweeps under both models, which start from a sample of each.
        generator: The source of randomness; by default a freshly seeded one.
        observers: They follow each loop.
        **engine: `backend`, `threads`, `move` and `group`, as for `GibbsSampler`.

    Returns:
        `(samples, 1, H, W)` in [0, 1].

    Raises:
        InputError: A model has no potentials, their levels differ, or an argument is unknown or out
            of range.

    Examples:
        >>> from texgibbs.methods import ising
        >>> blend(ising(0.1), ising(0.4), torch.linspace(0, 1, 24).expand(8, 24), sweeps=2).shape
        torch.Size([1, 1, 8, 24])
    """
    if not isinstance(first, GibbsModel) or not isinstance(second, GibbsModel):
        raise InputError(
            "Only models with potentials can be blended; fit them with experiment=frame or csa."
        )
    if first.levels != second.levels:
        raise InputError(
            f"The models have {first.levels} and {second.levels} levels; "
            "fit both with the same levels."
        )
    share = as_tensor(share, "share")
    if not share.is_floating_point() and share.float().max() <= 1:  # a mask of 0 and 1
        share = share.float()
    share = as_images(share[None] if share.ndim == 1 else share, "share")
    generator, share = or_fresh(generator), to_grey(share)[0, 0].to(first.target.device)
    size, both = require_size(share.shape), join(first, second)
    require_count("sweeps", sweeps, 0)
    starts = [
        each.greys.quantise(
            sample_field(
                each, size, samples=samples, generator=generator, observers=observers, **engine
            )
        )
        for each in (first, second)
    ]
    # The R2 sequence, from the plastic number, spreads any proportion evenly.
    ys, xs = (torch.arange(side, device=share.device) for side in size)
    other = (0.5698403 * ys[:, None] + 0.7548777 * xs) % 1 < share
    active = torch.stack([~other] * len(first.bank) + [other] * len(second.bank))
    start, field = torch.where(share > 0.5, starts[1], starts[0]), None
    if first.guide or second.guide:
        # The guide is a noisy mixture of the two samples, with weights that keep their contrast.
        means = [each.float().mean() for each in starts]
        mixed = (1 - share).sqrt() * (starts[0] - means[0]) + share.sqrt() * (starts[1] - means[1])
        pull = pull_of(first, first.guide).lerp(pull_of(second, second.guide), share)
        field = guide_field(first, mixed + means[0].lerp(means[1], share), pull, generator)
    chains = VaryingSampler(both, start, active, field=field, generator=generator, **engine)
    Sweeps(chains, sweeps, name="blending").run(observers)
    return first.greys(chains.images).lerp(second.greys(chains.images), share)
