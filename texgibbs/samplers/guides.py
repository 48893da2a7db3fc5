"""The guide: a fixed random field that keeps a model's chains in its texture.

A guided picture is drawn in two steps. The guide y is a Gaussian picture of the texture, in levels,
plus white noise of deviation σ. The picture then follows p(x | y) ∝ exp(−U(x) − Σ (x − y)² / 2σ²).
This is recovery likelihood (Gao and others 2021) with one step.
"""

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_positive
from texgibbs.models.gibbs import GibbsField
from texgibbs.pictures.convert import Picture
from texgibbs.randomness import normal
from texgibbs.samplers.gibbs import first_pictures, require_chain_memory


def choose_guide(guide: float | str | None, usual: float | None, learned: bool) -> float | None:
    """σ in the exemplar's deviations, or None. `auto` is the `usual` one."""
    if isinstance(guide, str):
        if guide != "auto":
            raise InputError(f"guide is {guide!r}; give a number above zero, auto or null.")
        return usual
    if guide is not None and not learned:
        raise InputError("Only a model with learned filters can have a guide; leave guide out.")
    return None if guide is None else require_positive("guide", guide)


def pull_of(model: GibbsField, guide: float | None) -> Tensor:
    """1 / σ, with σ in levels; 0 for no guide."""
    if guide is None or model.gaussian is None:
        return model.target.new_zeros(())
    return 1 / (guide * model.gaussian.deviation)


def guide_field(
    model: GibbsField, pictures: Tensor, pull: Tensor, generator: torch.Generator
) -> Tensor:
    """`(chains, levels, H, W)`: (x − y)² / 2σ², where y is `pictures` plus new noise."""
    levels = torch.arange(model.levels, device=pictures.device).float()[:, None, None]
    noise = normal(pictures.shape, generator, pictures.device)
    return (levels - pictures).mul_(pull).sub_(noise).square_().div_(2)


def guided_starts(
    model: GibbsField,
    size: tuple[int, ...],
    chains: int,
    guide: float | None,
    generator: torch.Generator,
    start: str | Picture | None = None,
    companions: bool = False,
) -> tuple[Tensor, Tensor | None]:
    """`first_pictures`, and the field of each one's own guide unless `guide` is None.

    With `companions`, as many chains again share those guides, from unrelated Gaussian pictures.
    """
    if guide is None:
        return first_pictures(model, size, chains, generator, start), None
    require_chain_memory(model, chains * (1 + companions), size, field=True)
    # The guides are drawn first, so that a seed gives the same ones from every start.
    images = first_pictures(model, size, chains, generator, "gaussian")
    field = guide_field(model, images, pull_of(model, guide), generator)
    if start is not None and not (isinstance(start, str) and start == "gaussian"):
        images = first_pictures(model, size, chains, generator, start)
    if not companions:
        return images, field
    others = first_pictures(model, size, chains, generator, "gaussian")
    return torch.cat([images, others]), field.repeat(2, 1, 1, 1)
