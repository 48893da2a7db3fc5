"""A texture as its spectral histogram: all that matching needs, without the exemplar."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor, nn

from texgibbs.errors import require_choice, require_count
from texgibbs.filters.bank import FilterBank
from texgibbs.filters.presets import Filters, filter_bank, fitting
from texgibbs.learning.models import GibbsModel
from texgibbs.matching.marginal.bands import Bands, colour_bands, learned_bands, named_bands
from texgibbs.matching.marginal.palette import palette_of
from texgibbs.matching.marginal.spectral_histogram import SpectralHistogram
from texgibbs.models.base import Curve, TextureModel
from texgibbs.models.exemplars import Exemplars
from texgibbs.models.power_spectrum import exemplar_spectrum, is_regular
from texgibbs.pictures.colour import bits_needed, to_grey

GIBBS_SOLVERS = "liu_wang", "annealed"
SOLVERS = "auto", "projection", *GIBBS_SOLVERS
GIBBS_LEVELS = 8  # for a Gibbs solver, if none are given
COVERAGE = 0.4  # a default filter must fit on this share of the pixels, or it sees a biased part


class Marginals(TextureModel):
    """Quantiles of filter responses, the palette and the power spectrum.

    `statistics` holds the named filters' histograms, by which a result is measured. It is a
    `GibbsModel` if the texture has discrete levels, and a `SpectralHistogram` otherwise. A
    `SpectralModel` adds the sampling.

    Args:
        statistics: The named filters' histograms.
        bands: Groups of filters, with the quantiles of their responses.
        palette: `(n, channels)` pixel values in order of brightness.
        amplitudes: The exemplar's amplitude spectrum, from which noise is shaped.
        solver: The one that `sample` takes by default.

    Raises:
        InputError: There is no such solver.
    """

    palette: Tensor
    amplitudes: Tensor

    def __init__(
        self,
        statistics: GibbsModel | SpectralHistogram,
        bands: Sequence[Bands],
        palette: Tensor,
        amplitudes: Tensor,
        solver: str,
    ) -> None:
        super().__init__()
        self.statistics, self.solver = statistics, require_choice("solver", solver, SOLVERS)
        self.bands: Any = nn.ModuleList(bands)
        self.register_buffer("palette", palette)
        self.register_buffer("amplitudes", amplitudes)

    @classmethod
    def measure(
        cls,
        exemplars: Exemplars,
        filters: Filters | None,
        *,
        learned: bool | None,
        levels: int | None,
        bins: int,
        solver: str,
        generator: torch.Generator,
    ) -> Self:
        """Take the statistics of exemplars.

        Args:
            exemplars: The pictures, and which of their windows count.
            filters: The named filters; by default those of Liu and Wang that fit.
            learned: Whether to add filters learned from them; by default, if none is named.
            levels: The number of discrete greys, or None for the exemplars' own depth.
            bins: Bins in each histogram of `statistics`.
            solver: The one that sampling takes by default.
            generator: It picks the patches that filters are learned from.

        Returns:
            The model.

        Raises:
            InputError: The filters do not fit the exemplars.
        """
        statistics, exemplars = named_statistics(exemplars, filters, levels, bins, solver)
        pixels = exemplars.pixels()
        channels = len(pixels)
        bands = list(named_bands(statistics.bank, exemplars, pixels.new_ones(channels) / channels))
        if channels == 3:
            bands += colour_bands(exemplars, generator)
        if learned or (learned is None and filters is None):
            bands += learned_bands(exemplars, generator)
        return cls(statistics, bands, palette_of(pixels), exemplar_spectrum(exemplars), solver)

    def settings(self) -> dict[str, Any]:
        """What a model file holds beside the `state_dict`."""
        return {
            "filters": list(self.statistics.bank.names),
            "levels": self.levels,
            "depths": [each.depth for each in self.bands],
            "solver": self.solver,
        }

    @classmethod
    def restore(cls, settings: dict[str, Any], state: dict[str, Tensor]) -> Self:
        own = {key.removeprefix("statistics."): value for key, value in state.items()}
        statistics: GibbsModel | SpectralHistogram
        if settings["levels"] is None:
            statistics = SpectralHistogram.restore(settings, own)
        else:
            statistics = GibbsModel.restore(settings | {"units": None}, own)
        bands = [
            Bands(state[f"bands.{index}.kernels"], state[f"bands.{index}.quantiles"], depth)
            for index, depth in enumerate(settings["depths"])
        ]
        return cls(statistics, bands, state["palette"], state["amplitudes"], settings["solver"])

    @property
    def levels(self) -> int | None:
        """The number of grey levels, or None at full depth."""
        return self.statistics.levels if isinstance(self.statistics, GibbsModel) else None

    @property
    def field(self) -> GibbsModel:
        """`statistics`, for a texture with discrete levels."""
        assert isinstance(self.statistics, GibbsModel)
        return self.statistics

    @property
    def names(self) -> list[str]:
        return self.statistics.names

    @property
    def bits(self) -> int:
        """The depth of an image file that holds the palette."""
        if self.levels is not None:
            return self.field.bits
        return bits_needed(self.palette.T[None, :, None])

    @property
    def is_lattice(self) -> bool:
        """Whether this is an exactly periodic pattern of two values."""
        return self.levels == 2 and is_regular(self.amplitudes)

    def as_seen(self, images: Tensor) -> Tensor:
        """Give `(batch, 1 or 3, H, W)` pictures the model's channels and levels."""
        if self.levels is not None:
            return self.field.greys(self.field.greys.quantise(images))
        return to_grey(images) if self.palette.shape[1] == 1 else images.expand(-1, 3, -1, -1)

    def uses_sweeps(self, solver: str | None = None) -> bool:
        solver = solver or self.solver
        # Sweeps see the named filters alone, and would undo what the others have built.
        learned = sum(len(each.kernels) for each in self.bands) > len(self.statistics.bank)
        return solver in GIBBS_SOLVERS or (solver == "auto" and self.levels == 2 and not learned)

    @property
    def palettes(self) -> list[Tensor]:
        """The palette of the picture, and of each map that is aligned with it."""
        return [self.palette]

    def curves(self, images: Tensor) -> list[Curve]:
        return [replace(each, potentials=None) for each in self.statistics.curves(images)]

    def errors(self, images: Tensor) -> Tensor:
        return self.statistics.errors(images)


def named_statistics(
    exemplars: Exemplars, filters: Filters | None, levels: int | None, bins: int, solver: str
) -> tuple[GibbsModel | SpectralHistogram, Exemplars]:
    """The named filters' histograms, and the exemplars in the levels that those see."""
    bank = named_bank(exemplars, filters)
    pixels = exemplars.pixels()
    if levels is None and len(pixels) == 1 and len(pixels.unique()) == 2:
        levels = 2
    if levels is None and require_choice("solver", solver, SOLVERS) in GIBBS_SOLVERS:
        levels = GIBBS_LEVELS
    statistics: GibbsModel | SpectralHistogram
    if levels is None:
        statistics = SpectralHistogram.from_exemplar(exemplars, bank, bins=bins)
    else:
        guarded = require_count("bins", bins, 2, 254) + 2
        field = GibbsModel.from_exemplar(exemplars, bank, levels=levels, bins=guarded, tail=0)
        exemplars = exemplars.map(lambda image: field.greys(field.greys.quantise(image)))
        statistics = field

    return statistics, exemplars


def named_bank(exemplars: Exemplars, filters: Filters | None) -> FilterBank:
    """The given filters, or else those of the usual ones that suit the exemplars' size."""
    if filters is not None:
        return filter_bank(filters)
    preset = "signal" if exemplars.images[0].shape[2] == 1 else "liu_wang"
    fewest = COVERAGE * exemplars.windows((1, 1))
    return fitting(preset, lambda window: exemplars.windows(window) >= fewest)
