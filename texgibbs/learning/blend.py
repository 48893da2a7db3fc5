"""One image that passes from one texture to another."""

from copy import deepcopy
from typing import Unpack

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_count, require_size
from texgibbs.filters.bank import FilterBank
from texgibbs.histograms.binning import Histogram
from texgibbs.learning.sampling import sample_field
from texgibbs.loops import Observers
from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.greys import check_values, to_grey
from texgibbs.randomness import or_fresh
from texgibbs.samplers.blending import VaryingSampler
from texgibbs.samplers.gibbs import Engine
from texgibbs.samplers.sweeps import Sweeps


def blend(
    first: GibbsModel,
    second: GibbsModel,
    share: Tensor,
    *,
    samples: int = 1,
    sweeps: int = 40,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **engine: Unpack[Engine],
) -> Tensor:
    """`(samples, 1, H, W)` images of `first` where `share` is 0, and of `second` where it is 1.

    `share` is a mask or ramp, `(H, W)` or an image. In between, each place takes one model's
    potentials, evenly dithered in that proportion; since windows overlap, a pixel feels their
    mixture. The chains start from a sample of each model, and take `sweeps` under both.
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
    share = share.float()[(None,) * (4 - share.ndim)]
    check_values(share)
    generator, share = or_fresh(generator), to_grey(share)[0, 0].to(first.target.device)
    size, joined = require_size(share.shape), join(first, second)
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
    chains = VaryingSampler(
        joined,
        torch.where(share > 0.5, starts[1], starts[0]),
        active,
        generator=generator,
        **engine,
    )
    Sweeps(chains, sweeps, name="blending").run(observers)
    return first.greys(chains.images).lerp(second.greys(chains.images), share)


def join(first: GibbsModel, second: GibbsModel) -> GibbsModel:
    """A model with the filters and potentials of both."""
    both = {"first": first, "second": second}
    bank = FilterBank(
        {f"{which} {each.name}": each for which, model in both.items() for each in model.bank}
    )
    ranges = (
        torch.cat([getattr(m.histogram, key) for m in both.values()])
        for key in ("low", "high", "bins")
    )
    joined = GibbsModel(bank, Histogram(*ranges), deepcopy(first.greys))
    for row, own in zip(
        joined.potentials.data, [*first.potentials.data, *second.potentials.data], strict=True
    ):
        row[: len(own)] = own
    return joined
