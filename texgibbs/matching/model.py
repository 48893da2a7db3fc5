"""The spectral model of Liu and Wang (2002), which solves for images with its histograms."""

from functools import partial
from typing import Any, Unpack

import torch
from torch import Tensor

from texgibbs import moved
from texgibbs.errors import InputError, require_count, require_size
from texgibbs.evidence.measurements import Measurements
from texgibbs.evidence.scans import picture_misfits
from texgibbs.evidence.sites import from_start
from texgibbs.loops import Observers
from texgibbs.matching.holes import holes_of, paste, solved
from texgibbs.matching.joint.scale import Scale
from texgibbs.matching.marginal.solver import match_marginals
from texgibbs.matching.marginal.statistics import Marginals
from texgibbs.matching.request import Request, batches_of
from texgibbs.matching.sharpening import calibrate, sharpened
from texgibbs.models.synthesis import Synthesis, judge
from texgibbs.modes import entry_point
from texgibbs.pictures.convert import Picture, as_images, as_mask
from texgibbs.randomness import or_fresh
from texgibbs.samplers.backends import choose_backend
from texgibbs.samplers.engine import Engine, parted, takes_engine
from texgibbs.samplers.with_evidence import WithScan

MAX_BATCH_PIXELS = 2**20  # they fill a GPU, and take a gigabyte or two


class SpectralModel(Marginals):
    """`Marginals` that can be sampled. It takes their arguments."""

    kind = "spectral"

    @takes_engine
    def sample(
        self,
        size: int | tuple[int, int] | None = None,
        *,
        samples: int = 1,
        solver: str | None = None,
        steps: int | None = None,
        sweeps: int | None = None,
        batch: int | None = None,
        generator: torch.Generator | None = None,
        observers: Observers = (),
        **options: Unpack[WithScan],
    ) -> Tensor:
        """Solve for new images with these statistics.

        Args:
            size: `(H, W)`, or the side of a square.
            samples: How many images.
            solver: `auto`, `projection`, `liu_wang` or `annealed`; by default the fit's own.
            steps: Steps of projection.
            sweeps: The most Gibbs sweeps, for the solvers that take them.
            batch: The most images that are solved together; by default all on a GPU, else one.
            generator: The source of randomness.
            observers: They follow each loop.
            **options: `backend`, `threads`, `move` and `group`, as for `GibbsSampler`.

        Returns:
            `(samples, channels, H, W)` in the exemplar's own values.

        Raises:
            InputError: An option is unknown or out of range, or memory is too small.
        """
        keywords, engine = parted(options)
        measured = calibrate(self, Measurements.of_picture(**keywords))
        size = require_size(measured.sides(size) or size)
        batches = batches_of(samples, batch, size, MAX_BATCH_PIXELS, self.palette.device)
        request = Request(size, batches, engine, generator=or_fresh(generator), observers=observers)
        solver = solver or self.solver
        solve = partial(self.solve, solver=solver, steps=steps, sweeps=sweeps)
        if measured.scan is None:
            return solve(request)
        return sharpened(self, measured.scan, request, solver, solve)

    @entry_point
    def synthesise(
        self, size: Any = None, *, tolerance: float | None = None, **options: Any
    ) -> Synthesis:
        """The samples must also explain any `observed` picture, whose noise is in the figures."""
        tolerance = self._tolerance(tolerance)
        given = {
            key: options.pop(key) for key in ("observed", "zoom", "blur", "noise") & options.keys()
        }
        measured = calibrate(self, Measurements.of_picture(**given))
        options |= {"observed": measured} if measured else {}
        images = self.sample(size, **options)
        misfits = self.misfits(images[:1], tolerance)
        misfits += picture_misfits(measured.scan, images, self.palette)
        figures = measured.estimates()
        if self.uses_sweeps(options.get("solver")):
            figures["backend"] = choose_backend(options.get("backend", "auto"), images.device)
        return judge(self, images, misfits, **figures)

    @takes_engine
    def fill(
        self,
        picture: Picture,
        mask: Picture,
        *,
        samples: int = 1,
        steps: int | None = None,
        generator: torch.Generator | None = None,
        observers: Observers = (),
        **engine: Unpack[Engine],
    ) -> Tensor:
        """Put this texture into the holes of any picture, and leave its other pixels as they are.

        `mask` is non-zero on the holes. The other arguments are those of `sample`.
        """
        picture, generator = as_images(picture).to(self.palette.device), or_fresh(generator)
        if len(self.separate(self.palette.T[None, :, None])) > 1:
            raise InputError("A model with maps cannot fill a picture that has none.")

        def solve(torus: tuple[int, ...], image: Tensor, known: Tensor) -> Tensor:
            batches = batches_of(samples, None, torus, MAX_BATCH_PIXELS, picture.device)
            evidence = from_start(image, known, keep_layout=False)
            request = Request(torus, batches, engine, evidence, generator, observers)
            return self.solve(request, self.solver, steps, None)

        channels = max(picture.shape[1], self.palette.shape[1])
        images = picture[:1].repeat(
            require_count("samples", samples), channels // picture.shape[1], 1, 1
        )
        for place in holes_of(picture, as_mask(mask).to(picture.device), None, alike=False):
            guess = self.as_seen(picture[:1, :, *place.box])
            guess = guess.where(~place.unknown, self.palette.mean(0)[:, None, None])
            paste(images, place, solved(guess, place.unknown, False, solve))
        return images

    def solve(self, request: Request, solver: str, steps: int | None, sweeps: int | None) -> Tensor:
        """Carry out a request, which may hold evidence.

        Args:
            request: What `sample` or `fit_spectral` was asked for.
            solver: `auto`, `projection`, `liu_wang` or `annealed`.
            steps: Steps of projection, or None for the default.
            sweeps: The most Gibbs sweeps, or None for the default.

        Returns:
            The images, as from `sample`.
        """
        return match_marginals(self, request, solver, steps, sweeps)

    @property
    def pyramid(self) -> list[Scale]:
        """The joint histograms, coarsest first, if the model has any."""
        return []


__getattr__ = moved.forwarder(__name__)
