"""From a model's statistics to the labels of new pictures or volumes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from texgibbs.histograms.binning import tally
from texgibbs.loops import Observers, Task, one_thread
from texgibbs.matching.coarse_to_fine import Scale, coarse_to_fine, usable, work
from texgibbs.phases.encoding import encoded, offsets_for, scores_of
from texgibbs.phases.finishing import learner_for, pattern_model, with_counts
from texgibbs.phases.known import Conditioned
from texgibbs.phases.request import Request
from texgibbs.phases.scales import PhaseScale
from texgibbs.randomness import uniform
from texgibbs.samplers.patterns import PatternSampler

HOLD = {2: 14.0, 3: 6.0}  # energy for each unit of a phase's score; it keeps the shapes in place
USUAL_SPREAD = 0.4  # of the scores; those of a thin structure are stretched to it
SMALLEST = 14  # the least output side at which a scale is used
SWEEP_COST = 0.2  # beside a joint step at full size


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """Joint histograms from coarse to fine give the shapes, and Gibbs sweeps their boundaries."""

    scales: Sequence[PhaseScale]
    patterns: Tensor
    request: Request
    generator: torch.Generator
    observers: Observers

    @one_thread()
    @torch.no_grad()
    def run(self) -> Tensor:
        """`(samples, [D,] H, W)` labels."""
        request = self.request
        scales: list[Scale] = [
            each
            if request.points is None
            else Conditioned(each, request.points, request.canvas, request.fractions)
            for each in usable(self.scales, request.canvas, SMALLEST)
        ]
        cost = work(scales, len(request.size)) + SWEEP_COST * request.sweeps
        task = Task("phases", request.samples * cost)
        return torch.stack(
            [
                self._finished(scores, task)
                for count in request.batches
                for scores in self._scores(scales, task, count)
            ]
        )

    def _scores(self, scales: Sequence[Scale], task: Task, count: int) -> list[Tensor]:
        request, finest = self.request, self.scales[-1]
        shape = len(finest.values), *request.canvas
        device, known = self.patterns.device, None
        guide = torch.stack(
            [finest.noise(uniform(shape, self.generator, device)) for _ in range(count)]
        )
        if request.given is not None and request.hole is not None:
            known = ~request.hole
            guide = torch.where(known, encoded(request.given, len(request.fractions), True), guide)
        watched = self.generator, self.observers, request.threads, task
        return [scores_of(each) for each in coarse_to_fine(scales, guide, known, *watched)]

    def _finished(self, scores: Tensor, task: Task) -> Tensor:
        request, axes = self.request, len(self.request.size)
        labels, fixed = self._fixed()
        hold = HOLD[axes] * (USUAL_SPREAD / (scores.flatten(0, -2).std(0).max() + 0.01)).clamp(
            min=1
        )
        movable = torch.zeros_like(fixed)
        movable[request.corner] = ~fixed[request.corner]
        counts = self._counts(labels[request.corner][fixed[request.corner]])
        if request.exact and movable.any():
            free = scores if movable.all() else scores[movable]
            scores += offsets_for(free, counts / counts.sum())
        labels = torch.where(fixed, labels, scores.max(-1).indices.to(labels))
        patterns = self.patterns[torch.arange(1 if axes == 2 else 3) % len(self.patterns)]
        sampler = PatternSampler(
            pattern_model(patterns, request.fractions, axes),
            labels[None, None],
            field=scores.mul_(-hold).movedim(-1, 0)[None],
            fixed=fixed,
            generator=self.generator,
            **request.engine,
        )
        task.including(learner_for(sampler, request.sweeps), SWEEP_COST).run(self.observers)
        labels = with_counts(sampler, movable, counts) if request.exact else sampler.images[0, 0]
        return labels[request.corner]

    def _fixed(self) -> tuple[Tensor, Tensor]:
        """Labels on the canvas, and where they are known."""
        request = self.request
        labels = self.patterns.new_zeros(request.canvas, dtype=torch.uint8)
        fixed = labels.bool()
        if request.given is not None and request.hole is not None:
            labels, fixed = request.given.clone(), ~request.hole
        if request.points is not None:
            places = tuple(request.points.places.T)
            labels[places], fixed[places] = request.points.phases.to(labels), True
        return labels, fixed

    def _counts(self, known: Tensor) -> Tensor:
        """How many of the output's other sites each phase needs, beside its `known` ones."""
        fractions, sites = self.request.fractions, math.prod(self.request.size)
        taken = tally(known.long(), len(fractions)).cpu()
        edges = (sites * fractions.cpu().double() - taken).clamp(min=1e-9).cumsum(0)
        edges = (edges / edges[-1] * (sites - len(known))).round().long()
        return edges.diff(prepend=edges.new_zeros(1)).to(fractions.device)
