"""The joint method, for pictures and for volumes: encode, measure the scales, refine, decode.

A volume is treated as three stacks of slices. What differs between photographs and phases is an
`Encoding`, the first guess, and the finishing stage.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from scipy import fft
from torch import Tensor

from texgibbs.evidence.base import Stage
from texgibbs.histograms.distances import l1_distance
from texgibbs.histograms.quantiles import shifted_tables
from texgibbs.loops import Loop, Task, one_thread
from texgibbs.matching.joint.encoding import Encoding
from texgibbs.matching.joint.native_transport import NativeTransport
from texgibbs.matching.joint.recipe import Moves, Recipe, Schedule
from texgibbs.matching.joint.scale import Scale
from texgibbs.matching.joint.sections import with_symmetries
from texgibbs.matching.joint.transport import Transport
from texgibbs.matching.request import Request
from texgibbs.models.exemplars import Exemplars
from texgibbs.models.patterns import for_planes
from texgibbs.pictures.resampling import blurred, resampled, scaled
from texgibbs.randomness import offspring, uniform
from texgibbs.workers import Map, workers

Plan = list[tuple[Scale, Moves]]
KNOWN_ABOVE = 0.7  # a coarse site counts as known if this share of it is


def encoded_planes(
    planes: Sequence[Exemplars], encoding: Encoding, axes: int, apply: Map
) -> list[Exemplars]:
    """The fields of each plane's sections, or of one set for all.

    `axes` are the output's. A volume from one set of sections is taken to be isotropic.
    """

    def encoded(sections: Exemplars) -> Exemplars:
        fields = sections.map(partial(encoding.encode, periodic=sections.periodic))
        return with_symmetries(fields) if axes == 3 and len(planes) == 1 else fields

    return list((apply if planes[1:] else map)(encoded, planes))


def measure_scales(
    fields: Sequence[Exemplars],
    encoding: Encoding,
    recipe: Recipe,
    generator: torch.Generator,
    apply: Map,
) -> Iterator[Scale]:
    """Measure `encoded_planes`, from fine to coarse."""
    measure = partial(Scale.measure, fields, encoding, recipe)
    return apply(measure, recipe.factors, offspring(generator, len(recipe.factors)))


@one_thread()
@torch.no_grad()
def synthesise(
    scales: Sequence[Scale],
    request: Request,
    first_guess: Callable[[int], Tensor],
    finish: Callable[[Tensor, Task], Tensor],
    finish_cost: float,
) -> Tensor:
    """Make images with the statistics of `scales`, which run from coarse to fine.

    `first_guess` makes a batch of fields, and `finish` turns a decoded batch into images, at the
    cost of that many steps at full size.
    """
    scales = [s for s in scales if s is scales[-1] or s.factor >= request.evidence.coarsest]
    schedule = scales[-1].recipe.schedule(len(request.size), request.evidence)
    plan, encoding = plan_for(scales, request.size, schedule), scales[-1].encoding
    task = Task("matching", sum(request.batches) * (cost(plan, len(request.size)) + finish_cost))
    fields = (refine(plan, first_guess(count), request, task) for count in request.batches)
    with fft.set_workers(request.threads):
        return torch.cat([finish(encoding.decode(each), task) for each in fields])


def plan_for(scales: Sequence[Scale], size: Sequence[int], schedule: Schedule) -> Plan:
    """The scales that suit an output of `size`, always with the finest, and the moves at each."""
    rows = dict(zip(scales[-1].recipe.factors, schedule.rows, strict=False))
    (first, moves), *rest = [
        (each, rows[each.factor])
        for each in scales
        if each.factor in rows
        and (each is scales[-1] or max(scaled(size, each.factor)) >= schedule.min_side)
    ]
    return [(first, replace(moves, steps=schedule.first_steps or moves.steps)), *rest]


def cost(plan: Plan, axes: int) -> float:
    """The work of a plan for one sample, in steps at full size. It serves the progress bar."""
    return sum(moves.steps * scale.factor ** (axes - 1) for scale, moves in plan)


def refine(plan: Plan, guess: Tensor, request: Request, task: Task) -> Tensor:
    """Take a batch of fields through the scales of a plan.

    Each scale starts from the last one's result, with the detail of `guess` in the frequencies
    that are new.
    """
    known, change = request.evidence.region, None
    for scale, moves in plan:
        size = scaled(request.size, scale.factor)
        start = resampled(guess, size)
        region = None if known is None else resampled(known.float(), size) > KNOWN_ABOVE
        fields = start if change is None else start + resampled(change, size)
        stage = Stage(
            scale.factor, start, region, None, scale.encoding.encode, scale.encoding.decode
        )
        loop = Refinement(scale, moves, fields, stage, request)
        task.including(loop, len(guess) * scale.factor ** (len(size) - 1))
        fields = loop.run(request.observers).field
        if known is not None and not request.evidence.guides and scale.factor < 1:
            # Noise in a hole would bring its straight edges back at each scale.
            guess = torch.where(known, guess, resampled(fields, request.size))
            start = resampled(guess, size)
        change = fields - start
    return fields


class Refinement(Loop):
    """The steps at one scale. Each transports the windows of every plane to the joint histogram,
    averages the planes, undoes the blur of that averaging, and moves toward the evidence."""

    remembered = ("field", "potentials", "generator")

    def __init__(
        self, scale: Scale, moves: Moves, fields: Tensor, stage: Stage, request: Request
    ) -> None:
        super().__init__("joint histograms", moves.steps)
        self.evidence, self.generator = request.evidence, request.generator
        self.field = self.evidence.pull(fields, stage)
        if stage.region is not None:
            # A small hole should continue its surroundings, and not hold every kind of window.
            free = float((~stage.region).float().mean())
            moves = replace(moves, rate=moves.rate * min(1.0, 2 * free))
        cubes = scale.cubes is not None and fields.ndim == 5
        histograms: Any = [scale.cubes] if cubes else for_planes(scale.histograms, fields.ndim - 2)
        side = min(min(each.mean.shape[1:]) for each in histograms)  # a thin exemplar's is small
        moves = replace(moves, stride=min(moves.stride, (side + 1) // 2))
        self.scale, self.moves, self.threads = scale, moves, request.threads
        shift = self.evidence.shift
        self.values = scale.values if shift is None else shifted_tables(scale.values, shift)
        self.stage = replace(stage, quantiles=self.values)
        kind = NativeTransport if request.compiled(fields) else Transport
        made = {
            each: kind(each, moves, fields.ndim - 2, cubes) for each in dict.fromkeys(histograms)
        }
        self.transports = [made[each] for each in histograms]
        self.potentials = [each.potentials.detach().repeat(len(fields), 1) for each in histograms]

    def advance(self) -> None:
        total, errors, region = torch.zeros_like(self.field), [], self.stage.region
        with workers(self.threads, total.device) as apply:
            for axis, transport in enumerate(self.transports):
                free = None if region is None else layers(~region[None, None], axis)[0]
                source, sums = layers(self.field, axis), layers(total, axis)
                frequencies = transport.step(
                    source, sums, self.potentials[axis], self.generator, apply, free
                )
                errors.append(l1_distance(frequencies, transport.histogram.target) / 2)
        total /= len(errors)
        if self.moves.noise and self.step < self.steps - self.moves.quiet_steps:
            noise = blurred(
                uniform(total.shape, self.generator, total.device) - 0.5, total.ndim - 2
            )
            deviation = self.field.std(list(range(1, total.ndim)), keepdim=True)
            total += noise * (self.moves.noise * deviation / noise.std())
        total = self.scale.corrected(total, self.values) if self.moves.corrected else total
        self.field = self.evidence.pull(total, self.stage)
        self.scalars = {"joint error": torch.stack(errors).mean()}

    def pictures(self) -> Tensor:
        return self.scale.encoding.preview(self.field[:1])

    def load_state_dict(self, state: dict[str, Any]) -> None:
        field, fresh = self.field, self.potentials
        super().load_state_dict(state)
        self.field = self.field.view_as(field)
        # Rounding on another device may have given the histograms a few bins more or fewer.
        self.potentials = [
            saved.view_as(own) if saved.numel() == own.numel() else own
            for saved, own in zip(self.potentials, fresh, strict=True)
        ]


def layers(fields: Tensor, axis: int) -> Tensor:
    """`(samples, layers, C, H, W)`: pictures' rows, or volumes' slices across an axis."""
    return (fields[..., None, :] if fields.ndim == 4 else fields).movedim(2 + axis, 1)
