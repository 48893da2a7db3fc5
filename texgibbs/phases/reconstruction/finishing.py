"""The finishing stage: Gibbs sweeps restore the boundaries' fine shape and exact fractions."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from texgibbs.histograms.binning import tally
from texgibbs.learning.learner import Learner
from texgibbs.learning.rules import Ratio
from texgibbs.loops import Task
from texgibbs.matching.joint.cubes import Volume
from texgibbs.matching.joint.recipe import Finish
from texgibbs.models.exemplars import Exemplars
from texgibbs.models.patterns import PatternModel, for_planes, pattern_maps
from texgibbs.phases.reconstruction.encoding import offsets_for
from texgibbs.phases.reconstruction.fractions import phase_counts, reweight_to_fractions, shifted_to
from texgibbs.phases.reconstruction.request import PhaseRequest
from texgibbs.samplers.backends.patterns import colour_classes
from texgibbs.samplers.patterns import PatternSampler

USUAL_SPREAD = 0.4  # of the scores; those of a thin structure are stretched to it
MOBILE_SHARE = 0.2  # pure patterns that can change, for each mixed one of the same phase
MAX_CHANGED_FRACTION = 0.003  # of a colour class at once; more would leave a grid of dots
ROUNDS = 4  # over all colour classes, to reach the fractions
FRACTION_TOLERANCE = 1e-4
RAREST = 20  # patterns; a count below this is mostly chance
SWEEP_COST = 0.2  # in joint steps at full size
Judge = Callable[[Tensor], Tensor | None]


def finish(
    scores: Tensor,
    patterns: Tensor,
    request: PhaseRequest,
    task: Task,
    how: Finish,
    judge: Judge | None = None,
) -> Tensor:
    """The output's labels, from one sample's `([D,] H, W, phases)` scores.

    The scores become the external field of a chain that learns the `patterns`' frequencies. A
    `judge` sees the labels after each round but the first, which is too short to settle the Euler
    number. It ends the rounds by returning the labels to keep.
    """
    axes, evidence, corner = len(request.size), request.evidence, tuple(map(slice, request.output))
    spread = scores.flatten(0, -2).std(0).max()
    strength = how.strength * (USUAL_SPREAD / (spread + 0.01)).clamp(min=1)
    counted = request.counted
    free = counted if evidence.fixed is None else counted & ~evidence.fixed
    counts = request.missing_counts()
    patterns = patterns if how.cubes else torch.stack(for_planes(patterns, axes))
    if request.measured and free.any():
        # The shapes are in place. The margin has taken up what they differ from the exemplar by,
        # and the chain, which counts it too, would make up for that within the output.
        for sites, shares in (free, counts / counts.sum()), (~counted, request.fractions):
            scores += sites[..., None] * offsets_for(scores[sites], shares)
    elif request.exact and free.any():
        scores, patterns = shifted_to(scores, patterns, request.fractions, how.cubes)
        scores += offsets_for(scores if free.all() else scores[free], counts / counts.sum())
    best, labels = scores.max(-1, keepdim=True)
    gaps, labels = scores.neg_().add_(best), labels[None, None, ..., 0].byte()
    del best
    if how.depth:  # corners that the chain adds then grow on boundaries, and not as specks
        gaps *= (gaps / how.depth).square_().add_(1)
    sampler = PatternSampler(
        pattern_model(patterns, request.fractions, axes, how.prior, how.cubes),
        evidence.impose(labels),
        field=gaps.mul_(strength).add_(evidence.energies()).movedim(-1, 0)[None],
        observed=evidence.observation,
        fixed=evidence.fixed,
        generator=request.generator,
        **request.engine,
    )
    for done in range(how.rounds):
        rule, name = BoundaryRatio(sampler), "cube patterns" if how.cubes else "patterns"
        rule.lead = how.rate
        learner = Learner(sampler, how.steps, rule=rule, rate=how.rate, name=name)
        task.including(learner, SWEEP_COST / how.rounds).run(request.observers)
        if judge and done and (kept := judge(sampler.images)) is not None:
            sampler.reset(kept)
            break
        if how.rounds > 1 and sampler.field is not None:
            sampler.field *= how.fading
    return (with_counts(sampler, free, counts) if request.exact else sampler.images[0, 0])[corner]


def pattern_frequencies(sections: Exemplars, phases: int, isotropic: bool) -> Tensor:
    """`(phases⁴,)` frequencies of 2×2 patterns; if `isotropic`, with their flips and turns."""
    # A window's centre is its pattern's last site.
    maps = [next(pattern_maps(each[0], phases)).roll((1, 1), (1, 2)) for each in sections.images]
    counts = tally(sections.gather(maps, (2, 2)).long(), phases**4).view((phases,) * 4)
    for order in [(1, 0, 3, 2), (2, 3, 0, 1), (0, 2, 1, 3)] * isotropic:
        counts = counts + counts.permute(order)
    return counts.flatten() / counts.sum()


def cube_frequencies(volumes: Sequence[Volume], phases: int) -> Tensor:
    """`(tables, 256)` frequencies of the 2×2×2 patterns that lie inside, and off any hole."""
    counts, inside = torch.zeros(()), np.s_[0, :-1, :-1, :-1]
    for labels, hole in volumes:
        known = ... if hole is None else next(pattern_maps(hole[None], 2, True))[inside] == 255
        maps = (each[inside][known].flatten() for each in pattern_maps(labels[0], phases, True))
        counts = counts + torch.stack([tally(each.long(), 256) for each in maps])
    return counts / counts.sum(1, keepdim=True)


def pattern_model(
    patterns: Tensor, fractions: Tensor, axes: int, prior: float = 0.1, cubes: bool = False
) -> PatternModel:
    """A field whose target is `patterns` at those fractions, with `prior` times their −log."""
    model = PatternModel(len(fractions), axes, cubes).to(patterns.device)
    model.target.copy_(reweight_to_fractions(patterns, fractions, cubes))
    model.potentials.data.copy_(-prior * (model.target + 1e-6).log())
    return model


class BoundaryRatio(Ratio):
    """`Ratio` for patterns. Those of one phase are many, but change only along its boundary."""

    def __init__(self, sampler: PatternSampler) -> None:
        super().__init__(sampler)
        if sampler.model.cubes:  # the Euler number hangs on patterns that occur a few times
            self.FLOOR = RAREST / sampler.shape[2:].numel()

    def mobile(self, frequencies: Tensor) -> Tensor:
        model = self.sampler.model
        shares = phase_counts(model.digits, frequencies.device, model.corners)
        pure, mixed = (shares == 1).float(), ((shares > 0) & (shares < 1)).float()
        along = MOBILE_SHARE * frequencies @ mixed @ pure.T
        return torch.where(pure.any(1), frequencies.minimum(along), frequencies)


def with_counts(sampler: PatternSampler, movable: Tensor, counts: Tensor) -> Tensor:
    """The chain's labels, with the cheapest changes that give its `movable` sites those counts."""
    labels, phases = sampler.images[0, 0], len(counts)
    classes = colour_classes(labels.shape)  # changes within a class do not interact
    for turn, sites in enumerate(classes * ROUNDS, 1):
        surplus = (tally(labels[movable].long(), phases) - counts).cpu()
        if surplus.abs().max() <= FRACTION_TOLERANCE * labels.numel():
            break
        sampler.reset(labels[None, None])
        energies, own = sampler.energies_at(sites)[0], labels[sites]
        most = math.ceil(MAX_CHANGED_FRACTION * own.numel())
        changed, free = own.flatten().clone(), movable[sites].flatten().clone()
        while surplus.any():
            source, sink = int(surplus.argmax()), int(surplus.argmin())
            count = int(min(surplus[source], -surplus[sink]))
            places = (free & (changed == source)).nonzero()[:, 0]
            costs = (energies[..., sink] - energies[..., source]).flatten()[places]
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
