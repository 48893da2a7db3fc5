"""Any torch module with a bounded window as an energy on the torus."""

from itertools import chain

import torch
from torch import Tensor, nn
from torch.func import functional_call

from texgibbs.errors import InputError, require_count
from texgibbs.models.greys import GreyScale
from texgibbs.modes import full_precision
from texgibbs.pictures.greys import warn_if_out_of_range

PROBE_SIDES = 16, 48, 144, 432  # the first that the module accepts is used
PIXELS_AT_ONCE = {"cpu": 2**16, "cuda": 2**21}  # in one forward pass of a sweep
FORBIDDEN = 1e30  # stands for an infinite term, since infinities cannot be subtracted


class LocalEnergy(nn.Module):
    """U(x) is the sum of all outputs of `module`, on a picture that is padded around the torus.

    Args:
        module: It maps `(batch, channels, H, W)` greys from 0 to 1 to `(batch, [C,] H − h + 1,
            W − w + 1)` terms, each from its own h×w window. So it has no padding, stride, global
            pooling, batch statistics or dropout. An infinite term is a hard constraint.
        levels: The evenly spaced greys that a `GibbsSampler` draws from, or a `GreyScale`.
        channels: Those of its pictures. A `GibbsSampler` needs one.

    Attributes:
        window: `(h, w)`, found from how much smaller the module's output is.

    Raises:
        InputError: The module is not local. The message says why.

    Examples:
        >>> net = nn.Sequential(nn.Conv2d(1, 16, 3), nn.ReLU(), nn.Conv2d(16, 1, 3))
        >>> energy = LocalEnergy(net, levels=8)
        >>> energy.window, energy(torch.rand(2, 1, 12, 12)).shape
        ((5, 5), torch.Size([2]))
    """

    def __init__(self, module: nn.Module, levels: int | GreyScale = 8, channels: int = 1) -> None:
        super().__init__()
        if not isinstance(module, nn.Module):
            raise InputError(f"A {type(module).__name__} is no energy; give an nn.Module.")
        self.module, self.channels = module, require_count("channels", channels)
        self.greys = levels if isinstance(levels, GreyScale) else GreyScale(levels)
        self.greys.to(self._like.device)
        self.window = self.probe()

    @property
    def levels(self) -> int:
        """The number of grey levels."""
        return self.greys.levels

    @property
    def device(self) -> torch.device:
        """The module's device."""
        return self._like.device

    @property
    def _like(self) -> Tensor:
        tensors = chain(self.module.parameters(), self.module.buffers())
        return next((each for each in tensors if each.is_floating_point()), self.greys.span)

    def forward(self, images: Tensor) -> Tensor:
        """The `(batch,)` energies of `(batch, channels, H, W)` greys or integer levels."""
        if images.ndim != 4 or images.shape[1] != self.channels:
            raise InputError(
                f"The images have shape {tuple(images.shape)}; give (batch, {self.channels}, H, W)."
            )
        warn_if_out_of_range(images)
        greys = images if images.is_floating_point() else self.greys(self.greys.quantise(images))
        return self.terms(self._padded(greys)).sum((1, 2))

    def terms(self, greys: Tensor) -> Tensor:
        """`(batch, H − h + 1, W − w + 1)`: the energy of each window that lies inside `greys`."""
        with full_precision():
            outputs = self.module(greys.to(self._like.dtype))
        outputs = outputs.to(torch.promote_types(outputs.dtype, torch.float32))
        return outputs.unsqueeze(1).flatten(1, -3).sum(1)

    def site_energies(self, greys: Tensor, sites: Tensor, candidates: Tensor) -> Tensor:
        """The energy if each of some pixels took each of its candidates, up to a constant for each.

        `greys` are `(batch, 1, H, W)`, `sites` the flat numbers of pixels that share no window, and
        `candidates` and the result `(batch, sites, n)`. All sites change at once, so this takes n
        forward passes.
        """
        (height, width), count = greys.shape[2:], candidates.shape[2]
        trials = greys.flatten(1)[:, None].repeat(1, count, 1)
        trials[:, :, sites] = candidates.mT
        terms = self.terms_on_torus(trials.view(-1, 1, height, width))
        ys, xs = (
            (place[:, None] - torch.arange(min(reach, side), device=sites.device)) % side
            for place, reach, side in zip(
                (sites // width, sites % width), self.window, (height, width), strict=True
            )
        )
        windows = terms.view(len(greys), count, -1)[..., ys[:, :, None] * width + xs[:, None]]
        windows = windows.clamp(max=FORBIDDEN)
        return (windows - windows.detach().amin(1, keepdim=True)).sum((3, 4)).mT

    def _padded(self, images: Tensor) -> Tensor:
        for dim, reach in enumerate(self.window, 2):  # a window may be larger than the torus
            side = images.shape[dim]
            images = torch.cat([images] * (1 + (side + reach - 2) // side), dim)
            images = images.narrow(dim, 0, side + reach - 1)
        return images

    def terms_on_torus(self, greys: Tensor) -> Tensor:
        """`(batch, H, W)` terms, in forward passes that are small enough for memory."""
        padded = self._padded(greys)
        most = PIXELS_AT_ONCE.get(padded.device.type, PIXELS_AT_ONCE["cpu"])
        overlap, rows = self.window[0] - 1, max(4 * self.window[0], most // padded.shape[3])
        tops = range(0, padded.shape[2] - overlap, rows)
        return torch.cat(
            [
                torch.cat([self.terms(some[:, :, top : top + rows + overlap]) for top in tops], 1)
                for some in padded.split(max(1, most // padded.shape[2:].numel()))
            ]
        )

    @torch.no_grad()
    @full_precision()
    def probe(self) -> tuple[int, int]:
        """Try the module on a few pictures, and return its window if it is local."""
        with torch.random.fork_rng([]), torch.autocast(self.device.type, enabled=False):
            for side in PROBE_SIDES:
                try:
                    return self._probe(side)
                except (RuntimeError, IndexError) as error:  # perhaps smaller than its window
                    failure = error
        raise InputError(
            f"The module fails on pictures of {self.channels} channel(s): {failure}"
        ) from failure

    def _probe(self, side: int) -> tuple[int, int]:
        def run(pictures: Tensor) -> Tensor:
            buffers = {name: each.clone() for name, each in self.module.named_buffers()}
            outputs = functional_call(self.module, buffers, pictures.contiguous())
            if not isinstance(outputs, Tensor) or outputs.ndim < 3 or len(outputs) != len(pictures):
                raise InputError(
                    "The module must return a (batch, [channels,] height, width) tensor of terms. "
                    "Remove any global pooling, flattening or sum; LocalEnergy adds the terms up."
                )
            if 0 in outputs.shape:
                raise IndexError("its output is empty")
            return outputs.float().nan_to_num(torch.nan, 0)

        # The pictures and their parts differ in brightness, so that pooling them would show.
        generator, shape = torch.Generator().manual_seed(0), (2, self.channels, side + 8, side + 8)
        pictures = torch.rand(shape, generator=generator) * torch.linspace(0.1, 1, side + 8)
        pictures[1] = 1 - pictures[1].mT / 2
        pictures = pictures.to(self._like)
        part, whole = run(pictures[..., 3 : 3 + side, 3 : 3 + side]), run(pictures)
        rows, columns = part.shape[-2:]
        if whole.shape[-2:] != (rows + 8, columns + 8) or max(rows, columns) > side:
            raise InputError(
                "The module's output does not grow pixel for pixel with its input. Remove any "
                "global pooling, stride or padding."
            )
        if whole.isnan().any():
            raise InputError("The module gives NaNs for greys from 0 to 1; make it finite there.")
        precision = 1e-4 if pictures.is_cpu and pictures.element_size() > 2 else 2e-2
        for expected, found, cause in (
            (whole, run(pictures), "it is random, as dropout is; call its eval()"),
            (whole[:1], run(pictures[:1]), "it uses batch statistics; call its eval()"),
            (
                whole[..., 3 : 3 + rows, 3 : 3 + columns],
                part,
                "a term depends on pixels beyond its window, or on its place; remove any padding, "
                "global pooling, or normalisation over the picture",
            ),
        ):
            if (expected - found).abs().max() > precision * whole.abs().max():
                raise InputError(f"The module is not local: {cause}.")
        return side - rows + 1, side - columns + 1
