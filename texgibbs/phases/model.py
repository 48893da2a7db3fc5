"""A structure of phases as the statistics of its sections."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, Unpack

import torch
from torch import Tensor, nn

from texgibbs.errors import InputError, require_sides, warn
from texgibbs.evidence.measurements import Measurements
from texgibbs.files import PathLike
from texgibbs.histograms.distances import l1_distance
from texgibbs.loops import Observers, Task
from texgibbs.matching.joint.cubes import Volume, measure_cubes, middles
from texgibbs.matching.joint.pipeline import encoded_planes, measure_scales, synthesise
from texgibbs.matching.joint.recipe import Schedule
from texgibbs.matching.joint.scale import Scale, restore_scales, settings_of
from texgibbs.matching.joint.tuning import Solid, choose_recipe
from texgibbs.misfit import Misfit
from texgibbs.models.base import TextureModel
from texgibbs.models.exemplars import Exemplars
from texgibbs.models.patterns import PLANE_NAMES, PatternModel, for_planes
from texgibbs.models.synthesis import Synthesis, judge
from texgibbs.phases.descriptors.comparison import descriptor_misfits, middle
from texgibbs.phases.descriptors.correlations import describe
from texgibbs.phases.descriptors.paths import GUESSED, Path
from texgibbs.phases.reconstruction import old_request
from texgibbs.phases.reconstruction.connectivity import MAX_ROUNDS
from texgibbs.phases.reconstruction.encoding import PhaseEncoding
from texgibbs.phases.reconstruction.finishing import (
    SWEEP_COST,
    cube_frequencies,
    finish,
    pattern_frequencies,
)
from texgibbs.phases.reconstruction.fractions import phase_counts, reweight_to_fractions
from texgibbs.phases.reconstruction.request import PhaseRequest, phase_request
from texgibbs.phases.scans.calibration import calibrated
from texgibbs.phases.scans.conditioning import Conditioning
from texgibbs.pictures.labels import PhaseValues
from texgibbs.randomness import or_fresh, uniform
from texgibbs.samplers.engine import takes_engine
from texgibbs.samplers.with_evidence import WithPhaseEvidence
from texgibbs.workers import workers

MAX_JUDGED_SIDE = 256  # of a volume; only that much of a larger one is judged


class PhaseModel(TextureModel):
    """Joint histograms, covariances and 2×2 patterns of sections.

    Its images are `(batch, channels, [D,] H, W)`, in the exemplar's own values and type.

    Args:
        values: What stands for each phase.
        scales: The statistics at each scale, coarsest first.
        patterns: `(planes, phases⁴)` frequencies, of one plane for all or of three.
        fractions: The share of each phase that samples get by default.
        axes: 2 or 3: whether one side as a `size` means a square or a cube.
        cubes: The `(tables, 256)` frequencies of 2×2×2 patterns, if the exemplar was a volume.
    """

    kind = "phases"
    patterns: Tensor
    fractions: Tensor
    cubes: Tensor | None

    def __init__(
        self,
        values: PhaseValues,
        scales: Sequence[Scale],
        patterns: Tensor,
        fractions: Tensor,
        axes: int,
        cubes: Tensor | None = None,
    ) -> None:
        super().__init__()
        self.values, self.axes = values, axes
        self.scales: Any = nn.ModuleList(scales)
        self.register_buffer("patterns", patterns)
        self.register_buffer("fractions", fractions)
        self.register_buffer("cubes", cubes)

    def settings(self) -> dict[str, Any]:
        return {"values": asdict(self.values), "axes": self.axes, **settings_of(self.scales)}

    @classmethod
    def restore(cls, settings: dict[str, Any], state: dict[str, Tensor]) -> "PhaseModel":
        values = PhaseValues(**settings["values"])
        scales = restore_scales(settings, state, PhaseEncoding(len(values)))
        patterns, fractions = state["patterns"], state["fractions"]
        return cls(values, scales, patterns, fractions, settings["axes"], state.get("cubes"))

    @property
    def names(self) -> list[str]:
        return [f"patterns in {plane}" for plane in PLANE_NAMES[: 1 if self.axes == 2 else 3]]

    def uses_sweeps(self, solver: str | None = None) -> bool:
        return True

    def labels(self, images: Tensor) -> Tensor:
        """The images' phases as `(batch, [D,] H, W)` uint8, from 0 in rising order of value."""
        return self.values.labels(images)

    def errors(self, images: Tensor) -> Tensor:
        labels = self.labels(images).to(self.patterns.device)
        got = PatternModel(len(self.values), labels.ndim - 1).histograms(labels[:, None])
        wanted = torch.stack(for_planes(self.patterns, labels.ndim - 1))
        fractions = got.mean(1) @ phase_counts(len(self.values), got.device)
        # Fractions are the user's choice, so each image is held to the patterns at its own.
        errors = (
            l1_distance(
                got, torch.stack([reweight_to_fractions(wanted, each) for each in fractions])
            )
            / 2
        )
        return errors.amax(1, True) if self.axes == 2 else errors.expand(-1, 3)

    @property
    def tolerance(self) -> float:
        return 0.05

    def misfits(self, images: Tensor, tolerance: float) -> list[Misfit]:
        # At other fractions the patterns are uncertain, by the share of the sites that has changed.
        counts = self.labels(images).flatten().bincount(minlength=len(self.values)).cpu()
        shift = float(l1_distance(counts / counts.sum(), self.natural_fractions.cpu())) / 2
        [found] = super().misfits(images, tolerance + shift)
        advice = f"The 2×2 patterns miss their target by {max(found.values):.3f}; try more sweeps."
        return [replace(found, advice=advice)]

    @takes_engine
    def sample(
        self,
        size: int | Sequence[int] | None = None,
        *,
        samples: int = 1,
        fractions: Sequence[float] | None = None,
        store: PathLike | None = None,
        sweeps: int | None = None,
        batch: int | None = None,
        generator: torch.Generator | None = None,
        observers: Observers = (),
        **options: Unpack[WithPhaseEvidence],
    ) -> Tensor:
        """Make new pictures or volumes, which wrap on every axis unless they were measured.

        Args:
            size: `(H, W)`, `(D, H, W)`, or one side.
            samples: How many.
            fractions: The share of each phase; by default the fit's own.
            store: A `.npy` file that takes the labels of a large output, block by block.
            sweeps: Gibbs sweeps in each round of the finishing stage; by default the recipe's.
            batch: The most samples that are matched together; by default all on a GPU, else one.
            generator: The source of randomness.
            observers: They follow each loop.
            **options: `backend` and `threads`, as for `GibbsSampler`.

        Returns:
            `(samples, channels, [D,] H, W)` in the exemplar's own values and type.

        Raises:
            InputError: An option is unknown or out of range, or memory is too small.
        """
        asked: Any = {"samples": samples, "fractions": fractions, "sweeps": sweeps, "batch": batch}
        request = request_for(self, options, size=size, **asked)
        return self.reconstruct(request, or_fresh(generator), observers, store)

    @takes_engine
    def synthesise(  # type: ignore[override]
        self,
        size: int | Sequence[int] | None = None,
        *,
        tolerance: float | None = None,
        pores: int | None = 0,
        store: PathLike | None = None,
        generator: torch.Generator | None = None,
        observers: Observers = (),
        samples: int = 1,
        fractions: Sequence[float] | None = None,
        sweeps: int | None = None,
        batch: int | None = None,
        **options: Unpack[WithPhaseEvidence],
    ) -> Synthesis:
        """The samples must also explain their evidence. `pores` is as for `fit_phases`."""
        asked: Any = {"samples": samples, "fractions": fractions, "sweeps": sweeps, "batch": batch}
        request, limit = request_for(self, options, size=size, **asked), self._tolerance(tolerance)
        images = self.reconstruct(request, or_fresh(generator), observers, store)
        return judged(self, images, request, limit, pores=pores)

    def reconstruct(
        self,
        request: PhaseRequest | old_request.Request,
        generator: torch.Generator,
        observers: Observers,
        store: PathLike | None = None,
    ) -> Tensor:
        """Carry out a request that has been checked.

        Args:
            request: What `sample` or `fit_phases` was asked for.
            generator: The source of randomness.
            observers: They follow each loop.
            store: As for `sample`.

        Returns:
            The images, as from `sample`.
        """
        request = request.upgraded() if isinstance(request, old_request.Request) else request
        request = replace(request, generator=generator, observers=observers)
        if not request.measured:
            if store is not None:
                raise InputError(
                    "store is for the blocks of a scan; give observed, or leave it out."
                )
            return self.values.images(self._solve(request))
        request = replace(request, measured=calibrate(self, request.measured))
        conditioning = Conditioning(request, self.scales[-1], self.natural_fractions)
        return self.values.images(conditioning.labels(self._solve, store))

    @property
    def natural_fractions(self) -> Tensor:
        """The exemplar's own share of each phase."""
        return self.patterns.mean(0) @ phase_counts(len(self.values), self.patterns.device)

    def _solve(self, request: PhaseRequest) -> Tensor:
        """`(samples, [D,] H, W)` labels. The recipe keeps what a fit to a volume has found."""
        if request.connectivity is None:
            return self._attempt(request)
        schedules = self.scales[-1].recipe.schedules

        def attempt(schedule: Schedule) -> Tensor:
            schedules["volume"] = schedule
            return self._attempt(request)

        labels, schedules["volume"] = request.connectivity.best_attempt(
            self._schedule(request), attempt
        )
        return labels

    def _schedule(self, request: PhaseRequest) -> Schedule:
        usual = self.scales[-1].recipe.schedule(len(request.size), request.evidence)
        return replace(
            usual, finish=replace(usual.finish, steps=request.sweeps or usual.finish.steps)
        )

    def _attempt(self, request: PhaseRequest) -> Tensor:
        finest, how, judge = self.scales[-1], self._schedule(request).finish, request.connectivity
        shape, device = (1, len(finest.values), *request.size), self.patterns.device
        patterns = self.cubes if how.cubes and self.cubes is not None else self.patterns

        def first_guess(count: int) -> Tensor:
            white = (uniform(shape, request.generator, device) for _ in range(count))
            noise = torch.cat([finest.gaussian_field(each) for each in white])
            return request.evidence.guess(noise, finest.encoding.encode)

        def finished(scores: Tensor, task: Task) -> Tensor:
            if judge and not judge.errors:  # the first sample finds the rounds for the others
                finishing = replace(how, rounds=MAX_ROUNDS)
                return finish(scores, patterns, request, task, finishing, judge)
            finishing = replace(how, rounds=judge.rounds) if judge else how
            return finish(scores, patterns, request, task, finishing)

        return synthesise(
            list(self.scales),
            request,
            first_guess,
            lambda batch, task: torch.stack([finished(each, task) for each in batch]),
            SWEEP_COST * how.steps,
        )


def request_for(model: PhaseModel, options: Mapping[str, Any], **asked: Any) -> PhaseRequest:
    """The calibrated request in the arguments of the model's `sample`."""
    sides = partial(require_sides, axes=model.axes)
    request = phase_request(model.values, model.fractions, sides, options, **asked)
    if request.measured.distorts:
        warn(
            "A cell of the scan is no whole number of this model's sites, so its shapes come out "
            f"{request.measured.stretch[-1]:.2f} times as large. Fit the exemplar with this scan."
        )
    return replace(request, measured=calibrate(model, request.measured))


def judged(
    model: PhaseModel,
    images: Tensor,
    request: PhaseRequest,
    tolerance: float,
    parts: Sequence[tuple[Tensor, Tensor | None]] = (),
    pores: int | None = 0,
) -> Synthesis:
    """The result of a calibrated request. `parts` are any exemplars' labels and holes."""
    corner = images[:1, :, *[slice(MAX_JUDGED_SIDE)] * 3] if images.ndim == 5 else images[:1]
    labels, holes = [each[0, 0] for each, _ in parts], [hole for _, hole in parts]
    misfits, measured = model.misfits(corner, tolerance), request.measured
    if labels and not measured and all(each is None for each in holes):
        exemplars, made = [each.cpu().numpy() for each in labels], model.labels(corner)[0]
        misfits += descriptor_misfits(exemplars, made.cpu().numpy(), model.values.names)
    if (connectivity := request.connectivity) is not None:
        misfits.append(connectivity.misfit(model.values.names[connectivity.phase]))
    figures: Any = {"differences": [each.advice for each in misfits if not each.met]}
    figures |= {"place": measured.place} if measured.place else {}
    from_sections = images.ndim == 5 and model.scales[-1].cubes is None and not measured.scan
    if from_sections and pores is not None and pores < len(model.values):
        inside = (model.labels(images[:1])[0] == pores).cpu().numpy()
        figures["path"] = path = Path.of(inside, model.values.spacing_of(3), request.threads)
        misfits.append(Misfit("path", [float(path.fragile)], 0, GUESSED))
    evidence: Any = request.evidence
    if measured:
        evidence = Conditioning(request, model.scales[-1], model.natural_fractions)
        figures |= {"measured": measured, **measured.estimates()}
    return judge(
        model,
        images,
        misfits + evidence.misfits(model.labels(images)[:, None]),
        exemplar=model.values.images(labels[0][None]) if labels else None,
        backend=request.engine["backend"],
        exemplars=labels,
        holes=holes,
        errors=misfits[0].errors,
        **figures,
    )


def calibrate(model: PhaseModel, measured: Measurements) -> Measurements:
    """The measurements, with estimates of whatever their scan lacks."""
    if measured.scan is None or measured.calibration is not None:
        return measured
    return calibrated(measured, list(model.scales), model.natural_fractions, model.values)


@torch.no_grad()
def measure_phases(
    planes: Sequence[Exemplars],
    values: PhaseValues,
    request: PhaseRequest,
    generator: torch.Generator,
    volumes: Sequence[Volume] = (),
    novelty: float = 0.0,
) -> PhaseModel:
    """Take the statistics of each plane's sections, or of one set that holds for all planes.

    The joint histograms are of cubes if the `volumes` that those sections came from are given.
    """
    axes, phases = len(request.size), len(values)
    encoding = PhaseEncoding(phases)
    with workers(request.threads, request.fractions.device) as apply:
        if volumes:
            recipe = choose_recipe(planes, axes, phases=True, solid=_solid(volumes, phases))
            scales = measure_cubes(volumes, encoding, recipe, planes[0].periodic, generator, apply)
        else:
            fields = encoded_planes(planes, encoding, axes, apply)
            recipe = choose_recipe(fields, axes, phases=True, novelty=novelty)
            scales = list(measure_scales(fields, encoding, recipe, generator, apply))
    isotropic = axes == 3 and len(planes) == 1
    patterns = torch.stack([pattern_frequencies(each, phases, isotropic) for each in planes])
    cubes = cube_frequencies(middles(volumes), phases) if volumes else None
    return PhaseModel(values, scales[::-1], patterns, request.fractions, axes, cubes)


def _solid(volumes: Sequence[Volume], phases: int) -> Solid:
    labels, hole = volumes[0]
    centre = middle(labels[0, 0].cpu().numpy(), 2**20)
    ignore = None if hole is None else middle(hole.cpu().numpy(), 2**20)
    ignore = None if ignore is None or ignore.all() else ignore
    found = [describe(centre == k, 1, ignore=ignore) for k in range(phases)]
    side = max(min(each.shape[2:]) for each, _ in middles(volumes))
    return Solid(side, [each.largest for each in found])
