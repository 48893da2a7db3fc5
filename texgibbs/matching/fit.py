"""Spectral-histogram matching (Liu and Wang 2002), from exemplars to images."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import torch

from texgibbs.errors import (
    InputError,
    require_choice,
    require_count,
    require_positive,
    require_size,
)
from texgibbs.filters.presets import Filters
from texgibbs.learning.synthesis import Synthesis, output_size
from texgibbs.loops import Observers, one_thread
from texgibbs.matching.gaps import Gap
from texgibbs.matching.joint_model import measure_joint
from texgibbs.matching.maps import aligned_maps
from texgibbs.matching.matcher import GIBBS_SOLVERS, SOLVERS, Matcher
from texgibbs.matching.model import SpectralModel
from texgibbs.models.exemplars import Exemplars
from texgibbs.models.greys import choose_levels
from texgibbs.pictures.convert import Picture, as_images, as_mask
from texgibbs.randomness import or_fresh
from texgibbs.samplers.engine import Engine, takes_engine

LONGEST = 256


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
    robust: bool = True,
    tolerance: float = 0.035,
    batch: int | None = None,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **engine: Unpack[Engine],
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
        steps: Steps of projection; by default 100, or 10 to 30 after joint histograms.
        sweeps: The most Gibbs sweeps, for the solvers that take them.
        size: `(H, W)` of the pictures, or one side; by default the exemplar's, up to 256.
        samples: How many pictures.
        periodic: Whether the exemplar wraps around. If not, only windows inside it count.
        start: A picture to begin from. It sets the size.
        mask: Non-zero on a hole in the first exemplar, which is returned with the hole filled and
            its other pixels untouched.
        ignore: Non-zero on pixels of the first exemplar that are no part of the texture.
        robust: Replace stray pixels, and give a picture with few values exactly those.
        tolerance: The result has converged if its mean error is at most this.
        batch: The most pictures that are solved together; by default all on a GPU, and one on a
            CPU. A batch holds at most a megapixel.
        generator: The source of randomness; by default a freshly seeded one.
        observers: They follow each loop.
        **engine: `backend`, `threads`, `move` and `group`, as for `GibbsSampler`.

    Returns:
        A `Synthesis` with a `SpectralModel`, which is a `JointModel` if `joint` holds.

    Raises:
        InputError: A picture is flat or ambiguous, sizes disagree, an argument is unknown or out of
            range, or memory is too small.

    Examples:
        >>> from texgibbs import example_image
        >>> grass = example_image("grass")[..., :48, :48]
        >>> fit_spectral(grass, ["Dx", "Dy"], size=(32, 64), steps=3).images.shape
        torch.Size([1, 1, 32, 64])
    """
    generator, exemplars = or_fresh(generator), Exemplars.of(exemplar, periodic, mask)
    first, hole = exemplars.images[0], exemplars.hole
    if ignore is not None:
        exemplars = exemplars.without(as_mask(ignore).to(first.device))
    exemplars = exemplars.mended() if robust else exemplars
    if levels is not None:
        levels = choose_levels(
            exemplars.images[0], levels, levels, robust and len(exemplars.images) == 1
        )
    require_count("samples", samples)
    require_positive("tolerance", tolerance)
    start = None if start is None else as_images(start, "start")
    given = [
        tuple(each.shape[2:])
        for each in (start, None if hole is None else first)
        if each is not None
    ]
    given += [] if size is None else [require_size(size)]
    if len(set(given)) > 1:
        raise InputError(
            f"The start, the masked image and size disagree ({given}); give them one size."
        )
    size = output_size(given[0] if given else None, first, LONGEST)

    others = aligned_maps(exemplars, maps)
    options: dict[str, Any] = {"learned": learned, "levels": levels, "bins": bins}
    threads = require_count("threads", engine.get("threads") or torch.get_num_threads())
    with one_thread(), torch.no_grad():
        if _is_joint(joint, filters, solver, bool(others)):
            model: SpectralModel = measure_joint(
                exemplars, others, filters, **options, generator=generator, threads=threads
            )
        else:
            model = SpectralModel.measure(
                exemplars, filters, **options, solver=solver, generator=generator
            )
    begin = None if start is None else model.as_seen(start[:1].to(first))
    of_maps = [each.images[0] for each in others.values()]
    seen = torch.cat([model.as_seen(exemplars.images[0]), *of_maps], 1)
    how = model.solver, steps, sweeps, generator, observers, engine, samples, batch
    if hole is None:
        matcher = Matcher(model, size, *how)
        images = matcher.solve_all(begin)
    else:
        gap = Gap(hole, periodic)
        matcher = Matcher(model, gap.size, *how)
        canvas = seen if begin is None else torch.where(hole, torch.cat([begin, *of_maps], 1), seen)
        part, whole = gap.cut(canvas, float(seen.mean())), torch.cat([first, *of_maps], 1)
        filled = matcher.solve_all(part, gap.fixed, begin is not None).split(1)
        images = torch.cat([gap.pasted(each, whole) for each in filled])
    if exemplars.hole is not None:
        seen = (seen if hole is None else whole) * ~exemplars.hole
    converged = model.meets(images, tolerance)
    return Synthesis(model, images, seen, converged, matcher.backend)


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
