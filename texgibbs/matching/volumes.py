"""Grey and colour volumes, whose slices look like pictures or like a scan's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import torch
from torch import Tensor, nn

from texgibbs.errors import InputError, require_sides
from texgibbs.loops import Observers, one_thread
from texgibbs.matching.joint.encoding import ColourEncoding
from texgibbs.matching.joint.pipeline import encoded_planes, measure_scales, synthesise
from texgibbs.matching.joint.scale import Scale, restore_scales, settings_of
from texgibbs.matching.joint.sections import planes_of
from texgibbs.matching.joint.tuning import choose_recipe
from texgibbs.matching.joint.two_point import MAX_LAG, covariances
from texgibbs.matching.marginal.palette import Palette, palette_of
from texgibbs.matching.request import Request, batches_of
from texgibbs.memory import require_memory
from texgibbs.misfit import Misfit
from texgibbs.models.base import TextureModel
from texgibbs.models.exemplars import Exemplars
from texgibbs.models.patterns import PLANE_NAMES, for_planes
from texgibbs.models.synthesis import Synthesis, judge
from texgibbs.pictures.colour import bits_needed
from texgibbs.pictures.convert import Picture, check_picture
from texgibbs.randomness import or_fresh, uniform
from texgibbs.samplers.engine import Engine, takes_engine
from texgibbs.workers import workers

BYTES_PER_CHANNEL, MAX_BATCH_SITES = 110, 2**22
SNAPPED_AT_ONCE = 2**16
JUDGED_LAG = 8  # the covariances further apart are mostly chance


class VolumeModel(TextureModel):
    """The statistics of a volume's slices. Its images are `(batch, channels, D, H, W)` in [0, 1].

    Args:
        scales: The statistics at each scale, coarsest first.
        palette: `(n, channels)`: the exemplar's values, in rising order of brightness.
    """

    kind = "volume"
    palette: Tensor

    def __init__(self, scales: Sequence[Scale], palette: Tensor) -> None:
        super().__init__()
        self.scales: Any = nn.ModuleList(scales)
        self.register_buffer("palette", palette)

    def settings(self) -> dict[str, Any]:
        return settings_of(self.scales)

    @classmethod
    def restore(cls, settings: dict[str, Any], state: dict[str, Tensor]) -> "VolumeModel":
        encoding = ColourEncoding.restore(state, state["palette"].shape[1])
        return cls(restore_scales(settings, state, encoding), state["palette"])

    @property
    def names(self) -> list[str]:
        return [f"two-point function in {plane}" for plane in PLANE_NAMES]

    @property
    def bits(self) -> int:
        return bits_needed(self.palette.T[None, :, None])

    @property
    def tolerance(self) -> float:
        return 0.15

    def errors(self, images: Tensor) -> Tensor:
        """`(batch, 3)`: each plane's greatest error of covariance, over the variance."""
        finest, errors = self.scales[-1], []
        wanted = torch.stack(for_planes(finest.covariances, 3)).sum(1)
        for field in finest.encoding.encode(images.contiguous()).split(1):
            got = torch.stack([covariances(each) for each in planes_of([(field, None)], True)])
            near = slice(MAX_LAG - JUDGED_LAG, MAX_LAG + JUDGED_LAG + 1)
            errors.append((got.sum(1) - wanted)[:, near, near].abs().amax((1, 2)) / wanted.max())
        return torch.stack(errors)

    def misfits(self, images: Tensor, tolerance: float) -> list[Misfit]:
        errors, advice = self.errors(images), "A texture with a direction needs planes=[xy,xz,yz]."
        advice = f"The two-point functions are too far off. {advice}"
        return [
            Misfit("two-point functions", errors.amax(1).tolist(), tolerance, advice, errors[0])
        ]

    @takes_engine
    def sample(
        self,
        size: int | Sequence[int],
        *,
        samples: int = 1,
        batch: int | None = None,
        generator: torch.Generator | None = None,
        observers: Observers = (),
        **engine: Unpack[Engine],
    ) -> Tensor:
        """Make new volumes, which wrap on every axis.

        Args:
            size: `(D, H, W)`, or the side of a cube.
            samples: How many.
            batch: The most that are matched together; by default all on a GPU, else one.
            generator: The source of randomness.
            observers: They follow each loop.
            **engine: `threads`, as for `GibbsSampler`.

        Returns:
            `(samples, channels, D, H, W)`, with the exemplar's own greys or colours.

        Raises:
            InputError: `size` has other than three sides, or memory is too small.
        """
        generator, finest, palette = or_fresh(generator), self.scales[-1], Palette(self.palette)
        request = _request(size, samples, batch, self.palette.T, engine)
        request = replace(request, generator=generator, observers=observers)

        def first_guess(count: int) -> Tensor:
            shape = count, len(finest.values), *request.size
            return finest.gaussian_field(uniform(shape, generator, self.palette.device))

        def finish(volumes: Tensor, _: object) -> Tensor:
            pieces = (
                [volumes.flatten(2)]
                if palette.grey
                else volumes.flatten(2).split(SNAPPED_AT_ONCE, 2)
            )
            return torch.cat([palette.snap(each) for each in pieces], 2).view_as(volumes)

        return synthesise(list(self.scales), request, first_guess, finish, 0)


@takes_engine
def fit_volume(
    exemplar: Picture | Sequence[Picture] | None = None,
    *,
    planes: Sequence[Picture] | None = None,
    size: int | Sequence[int] = 64,
    samples: int = 1,
    periodic: bool = False,
    batch: int | None = None,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **engine: Unpack[Engine],
) -> Synthesis:
    """Make grey or colour volumes whose slices are like the given pictures.

    Args:
        exemplar: A picture or a list of pictures, which hold for every direction; or a scan, as a
            `(1, channels, D, H, W)` tensor in [0, 1].
        planes: Instead, a picture for each direction. Their rows and columns are (y, x), (z, x)
            and (z, y).
        size: `(D, H, W)`, or the side of a cube.
        samples: How many volumes.
        periodic: Whether the exemplar wraps around.
        batch: The most volumes that are matched together; by default all on a GPU, else one.
        generator: The source of randomness; by default a freshly seeded one.
        observers: They follow each loop.
        **engine: `threads`, as for `GibbsSampler`.

    Returns:
        A `Synthesis` with a `VolumeModel`. Its `figures` hold the first volume's `errors`.

    Raises:
        InputError: A picture is flat or ambiguous, a shape is wrong, or memory is too small.

    Examples:
        >>> from texgibbs import example_image
        >>> fit_volume(example_image("gravel")[..., :32, :32], size=12).images.shape
        torch.Size([1, 1, 12, 12, 12])
    """
    sets, generator = _sections(exemplar, planes, periodic), or_fresh(generator)
    pixels = torch.cat([each.pixels() for each in sets], 1)
    threads = _request(size, samples, batch, pixels, engine).threads
    with one_thread(), torch.no_grad(), workers(threads, pixels.device) as apply:
        encoding = ColourEncoding.fit(pixels, [len(pixels)])
        fields = encoded_planes(sets, encoding, 3, apply)
        scales = list(measure_scales(fields, encoding, choose_recipe(fields, 3), generator, apply))
    model = VolumeModel(scales[::-1], palette_of(pixels))
    images = model.sample(
        size, samples=samples, batch=batch, generator=generator, observers=observers, **engine
    )
    misfits = model.misfits(images[:1], model.tolerance)
    return judge(model, images, misfits, exemplar=sets[0].images[0], errors=misfits[0].errors)


def _sections(exemplar: Any, planes: Any, periodic: bool) -> list[Exemplars]:
    if (exemplar is None) == (planes is None) or (planes is not None and len(planes) != 3):
        raise InputError("Give either an image, or planes with three pictures: xy, xz and yz.")
    if isinstance(exemplar, Tensor) and exemplar.ndim == 5:
        check_picture(exemplar.flatten(2, 3))
        return planes_of([(each, None) for each in exemplar.float().split(1)], periodic)
    pictures = Exemplars.of(exemplar if planes is None else list(planes), periodic).mended()
    return (
        [pictures] if planes is None else [Exemplars([each], periodic) for each in pictures.images]
    )


def _request(
    size: object, samples: int, batch: int | None, pixels: Tensor, engine: Engine
) -> Request:
    sides = require_sides(size, 3)
    if len(sides) != 3:
        raise InputError(f"size is {size!r}, but this makes volumes; give [D,H,W].")
    batches = batches_of(samples, batch, sides, MAX_BATCH_SITES, pixels.device)
    require_memory(
        1, sides, len(pixels) * (BYTES_PER_CHANNEL * batches[0] + 8 * samples), pixels.device
    )
    return Request(sides, batches, engine)
