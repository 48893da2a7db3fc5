"""The spectral histogram of Liu and Wang (2002, Eq. 1) as a module."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, Unpack

import torch
from torch import Tensor

from texgibbs.devices import upload_module
from texgibbs.errors import InputError, require_count, require_size
from texgibbs.filters.bank import FilterBank
from texgibbs.filters.presets import Filters, filter_bank
from texgibbs.histograms.binning import Histogram
from texgibbs.histograms.distances import chi_square_distance, l1_distance
from texgibbs.loops import Observers
from texgibbs.matching.marginal.descent import Descent
from texgibbs.memory import require_memory
from texgibbs.models.base import Curve, TextureModel
from texgibbs.models.exemplars import Exemplars
from texgibbs.modes import entry_point
from texgibbs.pictures.convert import Picture
from texgibbs.randomness import or_fresh, uniform
from texgibbs.samplers.engine import Engine, takes_engine


class SpectralHistogram(TextureModel):
    """`(batch, channels, H, W)` → `(batch, channels · filters, bins)`, on a torus.

    `target` holds the exemplar's histograms. With soft bins, `forward` and `loss` are
    differentiable in the image.

    Args:
        bank: The filters.
        histogram: The bins of each filter, channel after channel.

    Examples:
        >>> statistics = SpectralHistogram.from_exemplar(torch.rand(1, 1, 48, 48), "fur", soft=True)
        >>> statistics.loss(torch.rand(2, 1, 64, 64, requires_grad=True)).backward()
    """

    kind = "spectral_histogram"
    target: Tensor

    def __init__(self, bank: FilterBank, histogram: Histogram) -> None:
        super().__init__()
        self.bank, self.histogram = bank, histogram
        self.channels = len(histogram.bins) // len(bank)
        self.register_buffer("target", torch.zeros_like(histogram.used, dtype=torch.float32))

    @classmethod
    @entry_point
    def from_exemplar(
        cls,
        exemplar: Picture | Sequence[Picture] | Exemplars,
        filters: Filters = "liu_wang",
        *,
        bins: int = 11,
        soft: bool = False,
        periodic: bool = False,
    ) -> "SpectralHistogram":
        """Divide the range of each of an exemplar's responses into bins, and count them.

        Args:
            exemplar: A picture, as a tensor, an array or a PIL image. A list is pooled.
            filters: Anything that `filter_bank` takes.
            bins: Bins in each histogram.
            soft: Share values between neighbouring bins, so that there is a gradient.
            periodic: Whether the exemplar wraps around. If not, only windows inside it count.

        Returns:
            The module, in eval mode, with its `target` set.

        Raises:
            InputError: The exemplar is flat, ambiguous or smaller than the filters.
        """
        exemplars = Exemplars.of(exemplar, periodic)
        bank = upload_module(deepcopy(filter_bank(filters)), exemplars.images[0].device)
        exemplars.require_fit(bank)
        require_count("bins", bins, 2, 1024)
        counter = Histogram([0.0] * exemplars.images[0].shape[1], 1.0, bins, softness=float(soft))
        ranges, targets, counter = [], [], upload_module(counter, bank.kernels[0].device)
        for kernel in bank.kernels:
            values = exemplars.responses(kernel).detach() ** len(kernel)
            low, high = values.aminmax(dim=1)
            margin = 1e-4 * (high - low) + 1e-5  # keeps round 8-bit values off the edges
            ranges.append(((low - margin).float(), (high + 1.7 * margin).float()))
            counter.low, counter.high = ranges[-1]
            targets.append(counter(values[None])[0])
        low, high = (torch.stack(ends, 1).flatten() for ends in zip(*ranges, strict=True))
        module = cls(bank, Histogram(low, high, bins, softness=float(soft)))
        module.target = torch.stack(targets, 1).flatten(0, 1)
        return module.eval()

    def settings(self) -> dict[str, Any]:
        return {"filters": list(self.bank.names), "softness": self.histogram.softness}

    @classmethod
    def restore(cls, settings: dict[str, Any], state: dict[str, Tensor]) -> "SpectralHistogram":
        histogram = Histogram.restore(state, "histogram.")
        histogram.softness = settings.get("softness", 0.0)
        return cls(FilterBank.restore(settings["filters"], state, "bank."), histogram).eval()

    @takes_engine
    def sample(
        self,
        size: int | tuple[int, int],
        *,
        samples: int = 1,
        steps: int = 200,
        generator: torch.Generator | None = None,
        observers: Observers = (),
        **engine: Unpack[Engine],
    ) -> Tensor:
        """Descend the gradient of `loss` from noise. `fit_spectral` makes far better pictures.

        Args:
            size: `(H, W)`, or the side of a square.
            samples: How many images.
            steps: Steps of descent.
            generator: The source of randomness.
            observers: They follow the descent.
            **engine: Taken as by every model, though there are no sweeps to use it.

        Returns:
            `(samples, channels, H, W)` in [0, 1].

        Raises:
            InputError: An option is unknown or out of range, or memory is too small.
        """
        shape = require_count("samples", samples), self.channels, *require_size(size)
        require_memory(samples, shape[2:], 100 * len(self.target), self.target.device)
        noise = uniform(shape, or_fresh(generator), self.target.device)
        soft = deepcopy(self)
        soft.histogram.softness = 1.0
        return Descent(self, soft, 0.4 + 0.2 * noise, steps).run(observers).images

    def curves(self, images: Tensor) -> list[Curve]:
        columns = self.names, self.bank.kernels * self.channels, self.target, self(images[:1])[0]
        return [Curve(*each) for each in zip(*columns, strict=True)]

    @property
    def names(self) -> list[str]:
        """A name for each row of the histograms."""
        if self.channels == 1:
            return self.bank.names
        return [f"{colour}: {name}" for colour in "RGB" for name in self.bank.names]

    def forward(self, images: Tensor) -> Tensor:
        """`(batch, channels · filters, bins)` frequencies of `(batch, channels, H, W)` tori."""
        if images.ndim != 4 or images.shape[1] != self.channels:
            raise InputError(
                f"The images have shape {tuple(images.shape)}; give (batch, {self.channels}, H, W)."
            )
        count, rows = len(self.bank), []
        for k, response in enumerate(self.bank.responses(images)):
            row = self.histogram.of_channels(response.reshape(images.shape), slice(k, None, count))
            rows.append(row.to(response.dtype))
        return torch.stack(rows, 2).flatten(1, 2)

    def histograms(self, images: Tensor) -> Tensor:
        """The same as calling the module."""
        return self(images)

    def errors(self, images: Tensor) -> Tensor:
        return l1_distance(self(images), self.target) / 2

    def loss(self, images: Tensor) -> Tensor:
        """The chi-square distance from the target (Eq. 2), averaged over filters and the batch."""
        return chi_square_distance(self(images), self.target).mean()
