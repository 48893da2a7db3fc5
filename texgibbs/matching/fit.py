"""Spectral-histogram matching (Liu and Wang 2002), from exemplars to images."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import torch
from torch import Tensor

from texgibbs.errors import (
    InputError,
    require_choice,
    require_count,
    require_positive,
    require_size,
)
from texgibbs.evidence.measurements import Measurements
from texgibbs.evidence.scans import picture_misfits
from texgibbs.evidence.sites import from_start
from texgibbs.filters.presets import Filters
from texgibbs.loops import Observers, one_thread
from texgibbs.matching.holes import Hole, holes_of, paste, solved
from texgibbs.matching.maps import aligned_maps
from texgibbs.matching.marginal.statistics import GIBBS_SOLVERS, SOLVERS
from texgibbs.matching.measure import measure_joint
from texgibbs.matching.model import MAX_BATCH_PIXELS, SpectralModel
from texgibbs.matching.novelty import chosen_novelty, copied_share
from texgibbs.matching.request import Request, batches_of
from texgibbs.matching.sharpening import calibrate
from texgibbs.memory import require_memory
from texgibbs.models.exemplars import Exemplars
from texgibbs.models.greys import choose_levels
from texgibbs.models.synthesis import Synthesis, judge, output_size
from texgibbs.pictures.convert import Picture, as_images, as_mask
from texgibbs.pictures.greys import few_values
from texgibbs.randomness import or_fresh
from texgibbs.samplers.backends import choose_backend
from texgibbs.samplers.engine import parted, takes_engine
from texgibbs.samplers.with_evidence import WithScan

MAX_DEFAULT_SIDE = 256  # side of the default output


@takes_engine
def fit_spectral(
    exemplar: Picture | Sequence[Picture],
    filters: Filters | None = None,
    *,
    joint: bool | str = "auto",
    maps: Mapping[str, Picture] | None = None,
    learned: bool | None = None,
    levels: int | None = None,
    bins: int = 11,
    solver: str = "auto",
    steps: int | None = None,
    sweeps: int | None = None,
    size: int | tuple[int, int] | None = None,
    samples: int = 1,
    periodic: bool = False,
    start: Picture | None = None,
    mask: Picture | None = None,
    ignore: Picture | None = None,
    novelty: float | None = None,
    robust: bool = True,
    tolerance: float = 0.035,
    batch: int | None = None,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **options: Unpack[WithScan],
) -> Synthesis:
    """Make images whose histograms match those of grey or colour exemplars.

    Args:
        exemplar: A picture, as a tensor, an array or a PIL image; or a list of them, whose
            statistics are pooled.
        filters: Anything that `filter_bank` takes; by default Liu and Wang's 47.
        joint: Whether to match joint histograms of windows first, from coarse to fine. False is
            Liu and Wang's method alone; `auto` is true unless `filters` or a `solver` is named.
        maps: Further maps of the material, by name, each the size of the exemplar. Their channels
            follow its own in the result, and `model.separate` parts them again.
        learned: Whether to add filters learned from the exemplar; by default, if `filters` is not
            given.
        levels: Discrete greys. By default pictures keep their full depth, or their two values.
        bins: Bins of the histograms by which the result is measured.
        solver: `projection`, `liu_wang` (their Appendix A) or `annealed`. `auto` is projection, and
            for two levels without learned filters Gibbs sweeps follow.
        steps: Steps of projection; by default 100, or 6 to 30 after joint histograms.
        sweeps: The most Gibbs sweeps, for the solvers that take them.
        size: `(H, W)` of the pictures, or one side; by default the exemplar's, up to 256.
        samples: How many pictures.
        periodic: Whether the exemplar wraps around. If not, only windows inside it count.
        start: A picture to begin from. It sets the size.
        mask: Non-zero on a hole in the first exemplar, which is returned with the hole filled and
            its other pixels untouched. Holes that lie apart each learn from their own surroundings.
        ignore: Non-zero on pixels of the first exemplar that are no part of the texture.
        novelty: From 0, which may keep the exemplar's large arrangements, to 1, which keeps only
            its elements. By default it is 0.65; or 0 for a regular pattern, or if a mask, a start
            or an observation sets the layout.
        robust: Replace outliers, and give a picture with few values exactly those.
        tolerance: The result has converged if its mean error is at most this.
        batch: The most pictures that are solved together; by default all on a GPU, and one on a
            CPU. A batch holds at most a megapixel.
        generator: The source of randomness; by default a freshly seeded one.
        observers: They follow each loop.
        **options: `backend`, `threads`, `move` and `group`, as for `GibbsSampler`.

    Returns:
        A `Synthesis` with a `SpectralModel`, which is a `JointModel` if `joint` holds. With
        `observed`, its `figures` hold the `noise` and the `misfit`. Otherwise they hold `copied`:
        the share of the first picture's regions whose layout is found in the exemplar.

    Raises:
        InputError: A picture is flat or ambiguous, sizes disagree, an argument is unknown or out of
            range, or memory is too small.

    Examples:
        >>> from texgibbs import example_image
        >>> grass = example_image("grass")[..., :48, :48]
        >>> fit_spectral(grass, ["Dx", "Dy"], size=(32, 64), steps=3).images.shape
        torch.Size([1, 1, 32, 64])
    """
    if isinstance(size, list | tuple) and len(size) == 3:
        raise InputError("size has three sides; texgibbs.fit_volume makes volumes.")
    generator, (keywords, engine) = or_fresh(generator), parted(options)
    require_count("samples", samples)
    require_positive("tolerance", tolerance)
    given = Measurements.of_picture(**keywords)
    start = None if start is None else as_images(start, "start")
    first, *pooled = (exemplars := Exemplars.of(exemplar, periodic)).images
    hole, ignored = (None if m is None else as_mask(m).to(first.device) for m in (mask, ignore))
    size = _output_size(size, first, hole, start, given)
    if given:
        require_memory(samples, size, 150 * first.shape[1], first.device)
    placed = hole is not None or start is not None or bool(given)

    def measure(exemplars: Exemplars, maps: Any) -> tuple[SpectralModel, Exemplars, list[Tensor]]:
        exemplars = exemplars.mended() if robust else exemplars
        how: Any = {"learned": learned, "levels": levels, "bins": bins, "generator": generator}
        if levels is not None:
            alone = robust and not pooled
            how["levels"] = choose_levels(exemplars.images[0], levels, levels, alone)
        others = aligned_maps(exemplars, maps)
        drawn = few_values(exemplars.pixels()[None, :, None], 2) is not None
        kept = chosen_novelty(novelty, first, placed or drawn)
        threads = engine.get("threads") or torch.get_num_threads()
        with one_thread(), torch.no_grad():
            model = (
                measure_joint(exemplars, others, filters, threads=threads, novelty=kept, **how)
                if _is_joint(joint, filters, solver, bool(others))
                else SpectralModel.measure(exemplars, filters, solver=solver, **how)
            )
        return model, exemplars, [each.images[0] for each in others.values()]

    def solve(torus: tuple[int, ...], image: Tensor | None, known: Tensor | None) -> Tensor:
        batches = batches_of(samples, batch, torus, MAX_BATCH_PIXELS, first.device)
        evidence = from_start(image, known, keep_layout=start is not None)
        request = Request(torus, batches, engine, evidence, generator, observers)
        return model.solve(request, model.solver, steps, sweeps)

    figures: dict[str, Any] = {}
    if hole is not None:
        places, misfits = holes_of(first, hole, ignored, alike=not periodic), []
        if periodic:
            places = [Hole((slice(None),) * 2, hole, hole if ignored is None else hole | ignored)]
        planes = {name: each.images[0] for name, each in aligned_maps(exemplars, maps).items()}
        images = None
        for place in reversed(places):  # the result has the largest hole's model
            around = Exemplars([first[..., *place.box], *pooled], periodic).without(place.unknown)
            model, around, of_maps = measure(
                around, {k: v[..., *place.box] for k, v in planes.items()}
            )
            guess = torch.cat([model.as_seen(around.images[0]), *of_maps], 1)
            if start is not None:
                begin = model.as_seen(start[:1, :, *place.box].to(first))
                guess = torch.cat([begin, *of_maps], 1).where(place.hole, guess)
            tori = solved(guess, place.unknown, periodic, solve)
            if images is None:
                seen = torch.cat([first, *planes.values()], 1)
                images = seen.repeat(samples, 1, 1, 1)
            paste(images, place, tori)
            misfits += model.misfits(tori[:1], tolerance)
        assert images is not None
        misfits = [max(misfits, key=lambda each: max(each.values))]
        figures, seen = {"judged": tori[:1], "box": place.box}, seen.masked_fill_(hole, 0)
    else:
        model, exemplars, of_maps = measure(
            exemplars if ignored is None else exemplars.without(ignored), maps
        )
        seen = torch.cat([model.as_seen(exemplars.images[0]), *of_maps], 1)
        seen = seen if ignored is None else seen * ~ignored
        if measured := calibrate(model, given):
            how: Any = {
                "samples": samples,
                "steps": steps,
                "sweeps": sweeps,
                "batch": batch,
                **engine,
            }
            images = model.sample(
                observed=measured, generator=generator, observers=observers, **how
            )
            tolerance = max(tolerance, model.tolerance)  # the specimen is not the exemplar
        else:
            images = solve(
                size, None if start is None else model.as_seen(start[:1].to(first)), None
            )
        figures = measured.estimates()
        if not placed:
            figures["copied"] = copied_share(first, images[:1, : first.shape[1]])
        misfits = model.misfits(images[:1], tolerance)
        misfits += picture_misfits(measured.scan, images, model.palette)
    if model.uses_sweeps():
        figures["backend"] = choose_backend(engine.get("backend", "auto"), first.device)
    return judge(model, images, misfits, exemplar=seen, **figures)


def _output_size(
    size: Any, first: Tensor, hole: Tensor | None, start: Tensor | None, measured: Measurements
) -> tuple[int, int]:
    given = [tuple(each.shape[-2:]) for each in (start, hole) if each is not None]
    if given and measured:
        raise InputError("observed sets the whole picture; leave out start and mask.")
    given += [] if size is None else [require_size(size)]
    if len(set(given)) > 1:
        raise InputError(
            f"The start, the masked image and size disagree ({given}); give them one size."
        )
    return output_size(measured.sides(size) or next(iter(given), None), first, MAX_DEFAULT_SIDE)


def _is_joint(joint: bool | str, filters: Filters | None, solver: str, maps: bool) -> bool:
    if not isinstance(joint, bool) and joint != "auto":
        raise InputError(f"joint is {joint!r}; give true, false or auto.")
    require_choice("solver", solver, SOLVERS)
    if joint == "auto" and not maps:
        return filters is None and solver == "auto"
    if joint and solver in GIBBS_SOLVERS:
        raise InputError(f"solver={solver} takes no joint histograms or maps; leave one out.")
    if maps and not joint:
        raise InputError("Maps are kept aligned by joint histograms; leave out joint=false.")
    return bool(joint)
