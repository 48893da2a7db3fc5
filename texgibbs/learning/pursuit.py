"""Greedy choice of filters (Zhu, Wu and Mumford 1998, Algorithm 3)."""

from collections.abc import Callable, Sequence
from typing import Protocol

import torch
from torch import Tensor

from texgibbs.models.gibbs import GibbsField
from texgibbs.samplers.gibbs import GibbsSampler

GoOn = Callable[[GibbsSampler, GibbsField], GibbsSampler]


class Candidates(Protocol):
    """The filters that pursuit chooses from. A round may add to them."""

    def model(self, indices: Sequence[int]) -> GibbsField:
        """A model of the filters at `indices`, with their targets."""

    def gains(self, images: Tensor) -> Tensor:
        """How much each filter would add to the model that drew `images`; at most 0 if nothing."""


def pursue(
    candidates: Candidates,
    chosen: Sequence[int],
    sampler: GibbsSampler,
    most: int,
    learn: Callable[[GibbsSampler], object],
    *,
    at_once: int = 1,
    go_on: GoOn = GibbsSampler.with_model,
) -> GibbsSampler:
    """Grow `sampler`'s model of the `chosen` filters until it has `most`, or none would help.

    A round adds `at_once` filters, and `go_on` gives the chains for that larger model. `learn` fits
    each round's potentials. The returned chains carry the last model, in which the newest filters
    have not been learned yet.
    """
    chosen = list(chosen)
    while len(chosen) < most:
        learn(sampler)
        gains = candidates.gains(sampler.images).cpu()
        gains[chosen] = 0
        if gains.max() <= 0:
            break
        best = gains.argsort(descending=True, stable=True)[:at_once]
        chosen += best[gains[best] > 0].tolist()[: most - len(chosen)]
        model, known = candidates.model(chosen), sampler.model.potentials
        with torch.no_grad():
            model.potentials[: len(known), : known.shape[1]] = known
        sampler = go_on(sampler, model)
    return sampler
