"""A texture as its spectral histogram: all that matching needs, without the exemplar."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from texgibbs.errors import require_choice, require_count
from texgibbs.filters.bank import FilterBank
from texgibbs.filters.presets import Filters, filter_bank, fitting
from texgibbs.histograms.binning import Histogram
from texgibbs.models.bands import Bands, colour_bands, learned_bands, named_bands
from texgibbs.models.exemplars import Exemplars
from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.greys import bits_needed, to_grey
from texgibbs.models.power_spectrum import amplitude_spectrum
from texgibbs.models.spectral_histogram import SpectralHistogram

GIBBS_SOLVERS = "liu_wang", "annealed"
SOLVERS = "auto", "projection", *GIBBS_SOLVERS
GIBBS_LEVELS = 8  # for a Gibbs solver, if none are given
COVERAGE = 0.4  # a default filter must fit on this share of the pixels, or it sees a biased part
MOST_GREYS, MOST_COLOURS = 2**16, 2**13


class SpectralModel(nn.Module):
    """Quantiles of filter responses, the palette and the power spectrum; no pixel's place.

    `statistics` holds the named filters' histograms, by which a result is measured. It is a
    `GibbsModel` if the texture has discrete levels, and a `SpectralHistogram` otherwise.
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
    ) -> "SpectralModel":
        """Take the statistics of `exemplars`; `fit_spectral` describes the arguments."""
        if filters is None:
            preset = "signal" if exemplars.images[0].shape[2] == 1 else "liu_wang"
            fewest = COVERAGE * exemplars.windows((1, 1))
            bank = fitting(preset, lambda window: exemplars.windows(window) >= fewest)
        else:
            bank = filter_bank(filters)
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
            statistics, exemplars = (
                field,
                exemplars.map(lambda x: field.greys(field.greys.quantise(x))),
            )
            pixels = exemplars.pixels()

        channels = len(pixels)
        bands = list(named_bands(statistics.bank, exemplars, pixels.new_ones(channels) / channels))
        if channels == 3:
            bands += colour_bands(exemplars, generator)
        if filters is None if learned is None else learned:
            bands += learned_bands(exemplars, generator)
        amplitudes = amplitude_spectrum(exemplars.images[0][..., :512, :512], exemplars.periodic)
        return cls(statistics, bands, _palette(pixels), amplitudes, solver)

    def settings(self) -> dict[str, Any]:
        """What a model file holds beside the `state_dict`."""
        return {
            "filters": list(self.statistics.bank.names),
            "levels": self.levels,
            "depths": [each.depth for each in self.bands],
            "solver": self.solver,
        }

    @classmethod
    def restore(cls, settings: dict[str, Any], state: dict[str, Tensor]) -> "SpectralModel":
        """A model that `state` can be loaded into."""
        own = {key.removeprefix("statistics."): value for key, value in state.items()}
        statistics: GibbsModel | SpectralHistogram
        if settings["levels"] is None:
            bank = FilterBank.restore(settings["filters"], own, "bank.")
            statistics = SpectralHistogram(bank, Histogram.restore(own, "histogram."))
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
    def bits(self) -> int:
        """The depth of an image file that holds the palette."""
        if isinstance(self.statistics, GibbsModel):
            return self.statistics.bits
        return bits_needed(self.palette.T[None, :, None])

    def as_seen(self, images: Tensor) -> Tensor:
        """Pictures with the model's channels and levels."""
        if isinstance(self.statistics, GibbsModel):
            return self.statistics.greys(self.statistics.greys.quantise(images))
        return to_grey(images) if self.palette.shape[1] == 1 else images.expand(-1, 3, -1, -1)

    def uses_sweeps(self, solver: str | None = None) -> bool:
        """Whether that solver, or else the model's own, ends with Gibbs sweeps."""
        solver = solver or self.solver
        # Sweeps see the named filters alone, and would undo what the learned ones have built.
        learned = sum(len(each.kernels) for each in self.bands) > len(self.statistics.bank)
        return solver in GIBBS_SOLVERS or (solver == "auto" and self.levels == 2 and not learned)

    def meets(self, images: Tensor, tolerance: float) -> bool:
        """Whether the first image's mean error is at most `tolerance`."""
        return bool(self.errors(images[:1]).mean() <= tolerance)

    def errors(self, images: Tensor) -> Tensor:
        """`(batch, filters)`: half the L1 distance of each named filter's histogram."""
        return self.statistics.errors(images)


def _palette(pixels: Tensor) -> Tensor:
    """`(n, C)` pixel values, thinned evenly in order of brightness."""
    ordered = pixels.T[pixels.sum(0).argsort(stable=True)]
    count = min(len(ordered), MOST_GREYS if len(pixels) == 1 else MOST_COLOURS)
    return ordered[
        (2 * torch.arange(count, device=pixels.device) + 1) * len(ordered) // (2 * count)
    ]
