"""A bank of filters as one module with circular borders."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from texgibbs.devices import index_add
from texgibbs.errors import InputError
from texgibbs.filters.kernels import Filter
from texgibbs.filters.overrides import USE_LOCAL_ENERGY, is_customised, probe_pictures, require_same

LARGEST_DIRECT = 25  # taps; FFTs are faster above this


class FilterBank(nn.Module):
    """Filters applied as `conv2d` applies them (without flipping), on a torus.

    A window is centred on tap `(height // 2, width // 2)`.

    Args:
        filters: An `nn.Conv2d` with one input channel, a mapping from names to kernels, or a
            sequence of `Filter` objects and 1-D or 2-D arrays. A convolution's bias is left out,
            as it only shifts a histogram.

    Raises:
        InputError: The bank is empty, a name repeats, or a kernel is zero or malformed.

    Examples:
        >>> bank = FilterBank({"edge": [[-1.0, 1.0]], "blur": torch.ones(3, 3)})
        >>> bank(torch.rand(4, 1, 32, 48)).shape
        torch.Size([4, 2, 32, 48])
    """

    def __init__(self, filters: nn.Conv2d | Mapping[str, Any] | Iterable[Any]) -> None:
        super().__init__()
        parsed = _parse(filters)
        self.names = [each.name for each in parsed]
        if not parsed:
            raise InputError("The filter bank is empty; give at least one filter.")
        if repeated := sorted({name for name in self.names if self.names.count(name) > 1}):
            raise InputError(f"The bank holds {repeated[0]!r} twice; give each filter once.")
        for index, each in enumerate(parsed):
            kernel = each.kernel.detach().clone(memory_format=torch.contiguous_format)
            self.register_buffer(f"kernel_{index}", kernel)

    @classmethod
    def restore(
        cls, names: Sequence[str], state: Mapping[str, Tensor], prefix: str
    ) -> "FilterBank":
        """Rebuild a bank from those keys of a `state_dict` that start with `prefix`."""
        return cls({name: state[f"{prefix}kernel_{index}"] for index, name in enumerate(names)})

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Filter]:
        return (Filter.unchecked(*pair) for pair in zip(self.names, self.kernels, strict=True))

    def extra_repr(self) -> str:
        return ", ".join(self.names)

    @property
    def kernels(self) -> list[Tensor]:
        """One `(parts, height, width)` tensor a filter; spectrum analysers have two parts."""
        return [getattr(self, f"kernel_{index}") for index in range(len(self.names))]

    def plain_kernels(self) -> list[Tensor]:
        """`kernels`, for code that applies them itself and would so pass over an override."""
        if is_customised(self, FilterBank, "forward", "responses"):
            probe = probe_pictures(self.window).to(self.kernels[0])
            plain = torch.stack(list(FilterBank.responses(self, probe)), 1)
            require_same(self, plain, self(probe), torch.stack(list(self.responses(probe)), 1))
        return self.kernels

    @property
    def window(self) -> tuple[int, int]:
        """The greatest height and the greatest width of a kernel."""
        kernels = self.kernels
        return max(k.shape[1] for k in kernels), max(k.shape[2] for k in kernels)

    def subset(self, indices: Sequence[int]) -> "FilterBank":
        """A new bank of those filters, in that order."""
        kernels = self.plain_kernels()
        return FilterBank([Filter.unchecked(self.names[k], kernels[k]) for k in indices])

    def convolutions(self) -> nn.ModuleList:
        """Returns a copy of each filter as an `nn.Conv2d` that wraps around, with no bias.

        An even side gets one more row or column of zeros, which centres the window as it is here.
        A spectrum analyser has two output channels, whose squares add up to its response.
        """
        layers = nn.ModuleList()
        for kernel in self.kernels:
            parts, rows, columns = kernel.shape
            taps = nn.functional.pad(kernel, (0, 1 - columns % 2, 0, 1 - rows % 2))
            options: Any = {"padding": "same", "padding_mode": "circular", "bias": False}
            layers.append(nn.Conv2d(1, parts, (rows | 1, columns | 1), **options, device="meta"))
            layers[-1].weight = nn.Parameter(taps[:, None].clone())
        return layers

    def forward(self, images: Tensor) -> Tensor:
        """Filter `(batch, channels, H, W)` tori into `(batch, channels · filters, H, W)`."""
        stacked = torch.stack(list(self.responses(images)), 1)
        return stacked.reshape(len(images), -1, *images.shape[2:])

    def responses(self, images: Tensor) -> Iterator[Tensor]:
        """Each filter's `(batch · channels, H, W)` responses in turn, which saves memory."""
        if images.ndim != 4:
            raise InputError(
                f"The images have shape {tuple(images.shape)}; give (batch, channel, H, W)."
            )
        if not images.is_floating_point():
            images = images.to(self.kernels[0].dtype)
        for parts in correlate(images.flatten(0, 1)[:, None], self.kernels):
            yield parts[:, 0] if parts.shape[1] == 1 else parts.square().sum(1)


def correlate(images: Tensor, kernels: Iterable[Tensor]) -> Iterator[Tensor]:
    """Yield the `(batch, parts, H, W)` linear responses of `(batch, 1, H, W)`, kernel by kernel."""
    height, width = size = images.shape[2], images.shape[3]
    spectrum = None
    for kernel in kernels:
        kernel = kernel.to(images.dtype)
        _, rows, columns = kernel.shape
        # conv2d has no fast path for doubles, and FFTs have none for halves.
        # cuDNN may round to TF32, also in a backward pass that no setting of ours would reach.
        direct = rows * columns <= (LARGEST_DIRECT if images.dtype == torch.float32 else 1)
        if (direct and not images.is_cuda) or images.element_size() < 4:
            ys = _wrapped(height + rows - 1, -(rows // 2), height, images.device)
            xs = _wrapped(width + columns - 1, -(columns // 2), width, images.device)
            # Half precision would move responses into other bins.
            with torch.autocast("cuda" if images.is_cuda else "cpu", enabled=False):
                responses = nn.functional.conv2d(images[:, :, ys][..., xs], kernel[:, None])
            yield responses
        else:
            spectrum = torch.fft.rfft2(images) if spectrum is None else spectrum
            yield torch.fft.irfft2(spectrum * transfer_function(kernel, size), size)


def transfer_function(kernel: Tensor, size: tuple[int, int]) -> Tensor:
    """What an image's `rfft2` is multiplied by to apply `(..., h, w)` on a torus of `size`."""
    rows, columns = kernel.shape[-2:]
    if rows <= size[0] and columns <= size[1]:
        padded = nn.functional.pad(kernel, (0, size[1] - columns, 0, size[0] - rows))
        return torch.fft.rfft2(padded.roll((-(rows // 2), -(columns // 2)), (-2, -1))).conj()
    for dim, side in zip((-2, -1), size, strict=True):
        taps, shape = kernel.shape[dim], list(kernel.shape)
        shape[dim] = side
        places = _wrapped(taps, -(taps // 2), side, kernel.device)
        kernel = index_add(kernel.new_zeros(shape), dim, places, kernel)
    return torch.fft.rfft2(kernel).conj()


def inside(response: Tensor, kernel: Tensor) -> Tensor:
    """The part of `(..., H, W)` whose windows do not wrap around the border."""
    rows, columns = kernel.shape[-2:]
    height, width = response.shape[-2:]
    return response.narrow(-2, rows // 2, height - rows + 1).narrow(
        -1, columns // 2, width - columns + 1
    )


def _wrapped(count: int, first: int, period: int, device: torch.device) -> Tensor:
    return torch.arange(first, first + count, device=device) % period


def _parse(filters: nn.Conv2d | Mapping[str, Any] | Iterable[Any]) -> list[Filter]:
    if isinstance(filters, nn.Conv2d):
        if filters.in_channels != 1 or filters.stride != (1, 1) or filters.dilation != (1, 1):
            raise InputError("A bank needs a Conv2d with in_channels=1, stride=1 and dilation=1.")
        if is_customised(filters, nn.Conv2d, "forward"):
            probe = probe_pictures(filters.kernel_size).to(filters.weight)
            require_same(filters, nn.Conv2d.forward(filters, probe), filters(probe))
        filters = filters.weight.detach()
    if isinstance(filters, FilterBank):
        filters.plain_kernels()
    elif isinstance(filters, nn.Module):
        filters = [filters]
    if isinstance(filters, Mapping):
        return [_as_filter(str(name), kernel) for name, kernel in filters.items()]
    return [
        each if isinstance(each, Filter) else _as_filter(f"kernel {index}", each)
        for index, each in enumerate(filters)
    ]


def _as_filter(name: str, taps: Any) -> Filter:
    if isinstance(taps, Filter):
        return Filter.unchecked(name, taps.kernel)
    if isinstance(taps, nn.Module):
        raise InputError(f"A {type(taps).__name__} is no linear filter. {USE_LOCAL_ENERGY}")
    try:
        kernel = torch.as_tensor(taps.copy() if hasattr(taps, "copy") else taps).float()
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"Filter {name!r} is not an array; give equal rows of numbers.") from None
    return Filter(name, kernel[(None,) * (3 - kernel.ndim)])
