"""The energy of a Gibbs model: filters → histograms → potentials."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from typing import Any, Self

import torch
from torch import Tensor, nn

from texgibbs import moved
from texgibbs.devices import upload, upload_module
from texgibbs.errors import InputError, require_count
from texgibbs.filters.bank import FilterBank, inside
from texgibbs.filters.overrides import is_customised, probe_pictures, require_same
from texgibbs.filters.presets import Filters, filter_bank
from texgibbs.histograms.binning import Histogram, count_maps, tally
from texgibbs.histograms.distances import l1_distance
from texgibbs.models.colours import Colours
from texgibbs.models.exemplars import Exemplars
from texgibbs.models.fixed_point import FixedFilter, respond, to_fixed_point
from texgibbs.models.greys import GreyScale, require_spread
from texgibbs.models.guide import Guide
from texgibbs.models.local import LocalEnergy
from texgibbs.models.power_spectrum import GaussianStart
from texgibbs.models.ranges import choose_bins
from texgibbs.models.soft import SoftField, branches, smoothed
from texgibbs.modes import entry_point
from texgibbs.pictures.convert import Picture
from texgibbs.workers import workers

FILTERS_PER_TASK = 8
ENERGY_METHODS = "energy_per_pixel", "histograms", "bin_maps"


class _NoGradient(torch.autograd.Function):
    """A zero that raises an error if a gradient is asked of it."""

    @staticmethod
    def forward(context: Any, source: Tensor) -> Tensor:
        return source.new_zeros((), dtype=torch.float32)

    @staticmethod
    def backward(context: Any, *_: Tensor) -> None:
        raise InputError(
            "Hard bins give no gradient in pictures or taps. Use model.soft(), or detach them."
        )


class GibbsField(nn.Module):
    """p(I) ∝ exp(−U(I)), with U(I) = Σ_k Σ_v potentials[k, bin_k(response_k(I, v))] on a torus.

    This is Eq. 17 of Zhu, Wu and Mumford (1998). Methods take `(batch, 1, H, W)` images, as floats
    in [0, 1] or as integer levels. A `GibbsModel` is a field that can also be sampled and saved.

    Args:
        bank: The filters. They see integer levels.
        histogram: The bins of each filter, in those units. A spectrum analyser is binned by its
            amplitude, the root of its response.
        greys: The greys that the levels stand for.

    Attributes:
        potentials: A `(filters, bins)` parameter, zero at first. An infinite one forbids its bin.
        target: The `(filters, bins)` histograms that learning aims at, zero at first.
        gaussian: What makes the Gaussian first pictures of its chains; None at first.
        colours: What gives its pictures the colours of an exemplar; None at first.

    Raises:
        InputError: There is not one range of bins for each filter.

    Examples:
        >>> from texgibbs import example_image
        >>> grass = example_image("grass")[..., :48, :48]
        >>> model = GibbsField.from_exemplar(grass, ["intensity", "Dx"], levels=4)
        >>> model(grass)  # no potential has been learned yet
        tensor([0.], grad_fn=<MulBackward0>)
    """

    target: Tensor
    gaussian: GaussianStart | None
    colours: Colours | None
    usual_start, usual_sweeps, usual_steer = "noise", 100, 0.5  # the defaults for a new sample
    compact_filters = True  # each filter's taps lie close together
    first_table: int | None = None  # from this filter on, bins are (levels, levels) tables
    _rounded: tuple[object, list[Tensor], list[FixedFilter]] | None = None

    def __init__(self, bank: FilterBank, histogram: Histogram, greys: GreyScale) -> None:
        super().__init__()
        if len(histogram.bins) != len(bank):
            raise InputError(
                f"There are {len(bank)} filters and {len(histogram.bins)} ranges of bins; "
                "give one range for each filter."
            )
        self.bank, self.histogram, self.greys = bank, histogram, greys
        used = histogram.used
        self.potentials = nn.Parameter(histogram.low.new_zeros(used.shape))
        self.register_buffer("target", torch.zeros_like(self.potentials))
        self.register_module("gaussian", None)
        self.register_module("colours", None)

    @classmethod
    @entry_point
    def from_exemplar(
        cls,
        exemplar: Picture | Sequence[Picture] | Exemplars,
        filters: Filters,
        *,
        levels: int = 8,
        bins: int = 16,
        tail: float = 0.0005,
        periodic: bool = False,
    ) -> Self:
        """Build a model whose greys, bins and target come from an exemplar.

        Args:
            exemplar: A picture, as a tensor, an array or a PIL image. A list is pooled.
            filters: Anything that `filter_bank` takes.
            levels: Grey levels.
            bins: The most bins of a filter. The first and the last are guards.
            tail: The share of the responses that each guard holds, with all that lies beyond.
            periodic: Whether the exemplar wraps around. If not, only windows inside it count.

        Returns:
            The model, with zero potentials.

        Raises:
            InputError: The exemplar is flat, ambiguous or smaller than the filters.
        """
        exemplars = Exemplars.of(exemplar, periodic)
        device = exemplars.images[0].device
        require_count("bins", bins, 4, 256)
        bank = deepcopy(filter_bank(filters)).to(device)
        exemplars.require_fit(bank)
        greys = GreyScale.fit(exemplars.pixels()[None, :, None], levels).to(device)
        require_spread(greys, exemplars.pixels()[None, :, None])
        quantised = exemplars.map(greys.quantise)
        model = cls(bank, choose_bins(quantised, bank, levels, bins, tail), greys).to(device)

        def frequencies(k: int, *maps: Tensor) -> Tensor:
            found = quantised.gather(maps, bank.kernels[k].shape[1:])
            return tally(found, model.target.shape[1]) / len(found)

        model.target = torch.stack(
            model.for_each_filter(frequencies, quantised.images, range(len(bank)))
        )
        return model

    @property
    def levels(self) -> int:
        """The number of grey levels."""
        return self.greys.levels

    @property
    def device(self) -> torch.device:
        """Where the model lies."""
        return self.target.device

    @property
    def names(self) -> list[str]:
        """A name for each row of the histograms."""
        return self.bank.names

    @property
    def has_target(self) -> bool:
        """False for a field that was given by its potentials."""
        return bool(self.target.any())

    def start_from(self, gaussian: GaussianStart | None) -> None:
        """Let samples begin at those Gaussian pictures, from where they need no steering."""
        if gaussian is not None:
            copy = type(gaussian)(**dict(gaussian.named_buffers()))
            self.gaussian = upload_module(copy, self.device)
            self.usual_start, self.usual_steer = "gaussian", 0.0
            self.usual_sweeps = 30 if isinstance(gaussian, Guide) else 50

    @property
    def guide(self) -> float | None:
        """The σ of the guide that it was learned with, in the exemplar's deviations; or None."""
        return float(self.gaussian.sigma) if isinstance(self.gaussian, Guide) else None

    @property
    def used_bins(self) -> Tensor:
        """`(filters, bins)`: false where a filter has fewer bins than the others."""
        return self.histogram.used

    @property
    def taps(self) -> Tensor:
        """`(filters,)`: how many of each filter's responses one pixel takes part in."""
        counts = [each.kernel.ne(0).any(0).sum() for each in self.fixed_filters()]
        return upload(torch.stack(counts), self.device)

    def check_size(self, size: Sequence[int]) -> None:
        """Raise an `InputError` if the model makes no sense at `(H, W)`. Filters wrap at any."""

    def distance(self, histograms: Tensor, pixels: int) -> Tensor:
        """The worst filter's error, or twice the mean error if that is more.

        `histograms` are `(..., filters, bins)` frequencies, each over so many `pixels`.
        """
        errors = l1_distance(histograms, self.target) / 2
        return errors.amax(-1).maximum(2 * errors.mean(-1))

    def fixed_filters(self) -> list[FixedFilter]:
        """Returns the filters and bins in the integer form that defines the model exactly."""
        sources = [*self.bank.kernels, *self.histogram.buffers()]
        if any(each.is_inference() for each in sources):  # these do not count their changes
            return to_fixed_point(self.bank, self.histogram, self.levels)
        stamp = self.levels, [(id(each), each._version) for each in sources]
        if self._rounded is None or self._rounded[0] != stamp:
            # Holding the sources keeps their ids from being reused.
            self._rounded = stamp, sources, to_fixed_point(self.bank, self.histogram, self.levels)
        return list(self._rounded[2])

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in super().__getstate__().items() if key != "_rounded"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for name in "gaussian", "colours":  # an older pickle lacks them
            self._modules.setdefault(name, None)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        def buffers(part: str) -> dict[str, Tensor]:
            keys = (key for key in state if key.startswith(f"{prefix}{part}."))
            return {key.rpartition(".")[2]: state[key].clone() for key in keys}

        if given := buffers("gaussian"):
            self.start_from((Guide if "sigma" in given else GaussianStart)(**given))
        if (given := buffers("colours")) or f"{prefix}target" in state:
            self.colours = Colours(**given).to(self.target.device) if given else None
        super()._load_from_state_dict(state, prefix, *rest)

    def bin_maps(
        self, images: Tensor, *, periodic: bool = True, filters: Sequence[int] | None = None
    ) -> Iterator[Tensor]:
        """The `(batch, H, W)` bins of each filter's responses, or of those numbered `filters`.

        Unless `periodic`, only windows inside the `(batch, 1, H, W)` images count.
        """
        if not periodic:
            Exemplars([images]).require_fit(self.bank)
        chosen = self.fixed_filters()
        chosen = chosen if filters is None else [chosen[k] for k in filters]
        responses = respond(chosen, self.greys.quantise(images))
        for each, response in zip(chosen, responses, strict=True):
            yield each.bin(response if periodic else inside(response, each.taps))

    def for_each_filter(
        self, function: Callable[..., Any], images: Sequence[Tensor], numbers: Sequence[int]
    ) -> list[Any]:
        """`function(number, *maps)` for those filters, on all threads.

        It gets the filter's `bin_maps` of each of the `images`.
        """
        self.fixed_filters()  # once, before the threads ask for them

        def piece(first: int) -> list[Any]:
            some = numbers[first : first + FILTERS_PER_TASK]
            maps = (self.bin_maps(each, filters=some) for each in images)
            return list(map(function, some, *maps))

        with workers(torch.get_num_threads(), self.target.device) as apply:
            pieces = apply(piece, range(0, len(numbers), FILTERS_PER_TASK))
            return [each for results in pieces for each in results]

    def histograms(self, images: Tensor, *, periodic: bool = True) -> Tensor:
        """The `(batch, filters, bins)` frequencies of `bin_maps`; NaN for an image with one."""
        counts = count_maps(self.bin_maps(images, periodic=periodic), self.histogram.most_bins)
        shares = (counts / counts.sum(-1, keepdim=True).to(self._wide)).to(self.target.dtype)
        return shares.masked_fill(images.isnan().flatten(1).any(1)[:, None, None], torch.nan)

    @property
    def _wide(self) -> torch.dtype:
        return torch.promote_types(self.target.dtype, torch.float32)  # halves end at 65,504

    def forward(self, images: Tensor) -> Tensor:
        """The `(batch,)` energies U of `(batch, 1, H, W)`, differentiable in the potentials.

        Bins are hard, so asking for a gradient in the images or the taps raises an error; `soft`
        has those.
        """
        energies = self.energy_per_pixel(self.histograms(images)) * images.shape[2:].numel()
        for source in (each for each in (images, *self.bank.kernels) if each.requires_grad):
            energies = energies + _NoGradient.apply(source)
        return energies

    def require_plain(self) -> None:
        """Raise an `InputError` if an override or a hook changes the energy that is sampled."""
        self.bank.plain_kernels()
        if not is_customised(self, GibbsField, "forward", *ENERGY_METHODS):
            return
        with torch.no_grad():
            copy, pictures = deepcopy(self), probe_pictures(self.bank.window).to(self.device)
            for each in copy.parameters():  # zeros would hide a factor
                each.copy_(torch.arange(each.numel()).sin().view_as(each))
            pictures = self.greys(pictures * (self.levels - 1))
            counts = count_maps(GibbsField.bin_maps(copy, pictures), self.histogram.most_bins)
            plain = (counts * copy.potentials.view(-1, *self.target.shape)[0]).sum((1, 2))
            copy.potentials.data = copy.potentials.view(-1, *self.target.shape)[0]
            require_same(self, plain.diff(), copy(pictures).diff())  # a constant changes nothing

    def soft(self, smooth: bool | None = None) -> LocalEnergy:
        """Copy the energy as `nn.Conv2d` layers and interpolated `Potentials`.

        Args:
            smooth: Whether to smooth the potentials by [1, 2, 1] / 4, which makes a better prior
                for gradient descent. By default a FRAME model's are; those of pairs are not, so
                that their energy is exact at the levels.

        Returns:
            An energy that is differentiable in the picture, the taps and the potentials. It is U
            alone, without any guide.

        Raises:
            InputError: A potential is infinite, or co-occurrences are to be smoothed.
        """
        self.require_plain()
        potentials = self.potentials.detach()
        if not potentials.isfinite().all():
            raise InputError("An infinite potential cannot be interpolated; make it finite.")
        if smooth and self.first_table is not None:
            raise InputError("Tables of co-occurrences cannot be smoothed; give smooth=False.")
        if self.compact_filters if smooth is None else smooth:
            potentials = smoothed(potentials, self.histogram)
        layers = branches(
            self.bank.kernels, self.histogram, potentials, self.first_table, self.levels
        )
        return LocalEnergy(SoftField(self.greys, layers), deepcopy(self.greys))

    def energy_per_pixel(self, histograms: Tensor) -> Tensor:
        """U over the number of pixels, from `(..., filters, bins)` frequencies."""
        # An empty bin costs nothing, even if it is forbidden.
        return (histograms * self.potentials.where(histograms != 0, 0)).sum((-2, -1))


__getattr__ = moved.forwarder(__name__)
