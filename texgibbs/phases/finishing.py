"""The last stage: Gibbs sweeps that restore the boundaries' fine shape, and exact fractions."""

import math

import torch
from torch import Tensor

from texgibbs.histograms.binning import tally
from texgibbs.learning.learner import Learner
from texgibbs.learning.rules import Ratio
from texgibbs.models.patterns import PatternModel
from texgibbs.samplers.backends.patterns import colour_classes
from texgibbs.samplers.patterns import PatternSampler

FIRST = {2: 0.3, 3: 0.1}  # of −log frequency; a site lies in 4 patterns, or in 12
RATE = {2: 0.45, 3: 0.2}
BOUNDARY = 0.2  # of a phase's mixed patterns: how many of its pure ones can change
GENTLY, ROUNDS = 0.003, 4  # the share of a class that may change at once, and rounds over all
SLACK = 1e-4  # of the fractions


def phase_counts(phases: int, device: torch.device) -> Tensor:
    """`(phases⁴, phases)`: the share of each pattern that each phase takes."""
    digits = torch.arange(phases**4, device=device)[:, None] // phases ** torch.arange(
        4, device=device
    )
    return tally(digits % phases, phases) / 4


def tilted(patterns: Tensor, fractions: Tensor) -> Tensor:
    """The `(planes, phases⁴)` frequencies nearest to `patterns` that have those fractions."""
    shares, patterns = phase_counts(len(fractions), patterns.device), patterns + 1e-9
    for _ in range(100):
        patterns = patterns * (((fractions + 1e-9) / (patterns @ shares)).log() @ shares.T).exp()
        patterns = patterns / patterns.sum(1, keepdim=True)
    return patterns


def pattern_model(patterns: Tensor, fractions: Tensor, axes: int) -> PatternModel:
    """A field whose target is the `tilted` patterns, with a first guess at its potentials."""
    model = PatternModel(len(fractions), axes).to(patterns.device)
    model.target.copy_(tilted(patterns, fractions))
    model.potentials.data.copy_(-FIRST[axes] * (model.target + 1e-6).log())
    return model


class BoundaryRatio(Ratio):
    """`Ratio` for patterns. Those of one phase are many, but change only along its boundary."""

    def mobile(self, frequencies: Tensor) -> Tensor:
        shares = phase_counts(self.sampler.model.levels, frequencies.device)
        pure, mixed = (shares == 1).float(), ((shares > 0) & (shares < 1)).float()
        along = BOUNDARY * frequencies @ mixed @ pure.T
        return torch.where(pure.any(1), frequencies.minimum(along), frequencies)


def learner_for(sampler: PatternSampler, sweeps: int) -> Learner:
    """The loop that brings the chain's patterns to their target."""
    rule, rate = BoundaryRatio(sampler), RATE[sampler.model.axes]
    rule.lead = rate
    return Learner(sampler, sweeps, rule=rule, rate=rate, name="patterns")


def with_counts(sampler: PatternSampler, movable: Tensor, counts: Tensor) -> Tensor:
    """The chain's labels, with the cheapest changes that give its `movable` sites those counts."""
    labels, phases = sampler.images[0, 0], len(counts)
    classes = colour_classes(labels.shape)  # changes within a class do not interact
    for turn, sites in enumerate(classes * ROUNDS, 1):
        surplus = (tally(labels[movable].long(), phases) - counts).cpu()
        if surplus.abs().max() <= SLACK * labels.numel():
            break
        sampler.reset(labels[None, None])
        energies, own = sampler.conditional_energies()[0][(slice(None), *sites)], labels[sites]
        most = math.ceil(GENTLY * own.numel())
        changed, free = own.flatten().clone(), movable[sites].flatten().clone()
        while surplus.any():
            source, sink = int(surplus.argmax()), int(surplus.argmin())
            count = int(min(surplus[source], -surplus[sink]))
            places = (free & (changed == source)).nonzero()[:, 0]
            costs = (energies[sink] - energies[source]).flatten()[places]
            # All at once, they would leave a grid of dots.
            now = min(
                len(places),
                max(min(count, most), count // max(1, len(classes) * (ROUNDS - 1) - turn)),
            )
            chosen = places[costs.topk(now, largest=False).indices]
            changed[chosen], free[chosen] = sink, False
            surplus[source] -= count
            surplus[sink] += count
        own.copy_(changed.view_as(own))
    return labels
