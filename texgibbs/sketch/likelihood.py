"""The causal model's log-likelihood and its derivatives, on a sample of the pixels (§3.3)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn.functional import pad, softplus

from texgibbs.randomness import uniform
from texgibbs.sketch.dictionary import Sketch
from texgibbs.sketch.features import Features
from texgibbs.workers import Map

PIECE = 2**19  # values of a design that are handled at once; they stay in the processor's cache


@dataclass(frozen=True, eq=False)
class PixelSample:
    """Pixels whose weighted sums are Horvitz–Thompson estimates of sums over the image.

    `design` is `(pixels, shapes, features)`, `seen` each pixel's shape or −1, and `counts` the
    inverse of its chance to be in the sample. `apply` maps a function over pieces of them.
    """

    pixels: Tensor
    design: Tensor
    seen: Tensor
    counts: Tensor
    apply: Map = map

    @classmethod
    def draw(
        cls, sketch: Sketch, features: Features, share: float, generator: torch.Generator
    ) -> "PixelSample":
        """Every pixel with a linelet, and each empty one with chance `share`.

        Of several bases on one pixel, the first counts.
        """
        grid = torch.full(sketch.size, -1)
        shapes = sketch.dictionary.shape_of.cpu()[sketch.bases]
        for (y, x), shape in reversed(
            list(zip(sketch.places.tolist(), shapes.tolist(), strict=True))
        ):
            grid[y, x] = shape
        taken = (grid >= 0) | (uniform(sketch.size, generator, grid.device) < share)
        torus = sketch.size if sketch.periodic else None
        design = features.at(taken.nonzero(), (grid >= 0).nonzero(), grid[grid >= 0], torus)
        return cls(
            taken.nonzero(), design, grid[taken], torch.where(grid[taken] < 0, 1 / share, 1.0)
        )

    def where(self, kept: Tensor) -> "PixelSample":
        """Some of the pixels."""
        design = self.design.mT[kept].contiguous().mT  # so that `only` copies whole rows
        return PixelSample(
            self.pixels[kept], design, self.seen[kept], self.counts[kept], self.apply
        )

    def only(self, features: list[int], dtype: torch.dtype = torch.float32) -> "PixelSample":
        """Some of the features, as floats."""
        return replace(
            self, design=self.design.mT.index_select(1, torch.tensor(features)).to(dtype).mT
        )

    def observed(self) -> Tensor:
        """Σ H of the observed linelets."""
        return self._observed

    @cached_property
    def _observed(self) -> Tensor:
        filled = (self.seen >= 0).nonzero()[:, 0]
        return self.design[filled, self.seen[filled]].sum(0).double()

    def log_likelihood(self, weights: Tensor) -> Tensor:
        """The log-likelihood of `weights`."""
        [normalisers] = self._summed(
            lambda design, counts: [
                counts.double() @ softplus(_odds(design, weights).logsumexp(1)).double()
            ]
        )
        return self.observed() @ weights.double() - normalisers

    def log_odds(self, weights: Tensor) -> Tensor:
        """`(pixels, shapes)`."""
        return _odds(self.design.mT, weights)

    def chances(self, weights: Tensor) -> Tensor:
        """`(pixels, shapes)`: the probability of each shape."""
        return _chances(self.design.mT, weights)

    def derivatives(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The gradient and the Hessian of the log-likelihood."""

        def moments(design: Tensor, counts: Tensor) -> list[Tensor]:
            weighted, counts = design * _chances(design, weights)[:, None], counts.to(design)
            means, second = weighted.sum(2), counts @ (weighted @ design.mT).flatten(1)
            return [counts @ means, means.T * counts @ means - second.view(len(weights), -1)]

        expected, hessian = self._summed(moments)
        return self.observed() - expected, hessian

    def scores(self, chances: Tensor) -> Tensor:
        """g_k for every feature, under a model that gives the shapes those `chances`."""
        means, squares = (
            torch.from_numpy(each @ chances.flatten().numpy()).view(len(chances), -1).float()
            for each in self._sparse_powers
        )
        expected, variance = (self.counts @ each for each in (means, squares - means**2))
        # The floor keeps one chance event in a rare feature from outranking everything.
        return (self.observed() - expected) ** 2 / (variance + 1)

    @cached_property
    def _sparse_powers(self) -> list[sparse.csr_array]:
        """H and H², which are mostly 0, as maps from `(pixels, shapes)` to `(pixels, features)`."""
        pixels, shapes, features = self.design.shape
        values = self.design.mT.flatten().numpy()
        places = np.flatnonzero(values > 0)
        columns = places // (features * shapes) * shapes + places % shapes
        starts = np.r_[0, np.bincount(places // shapes, minlength=pixels * features).cumsum()]
        size, own = (pixels * features, pixels * shapes), values[places].astype(np.float32)
        return [sparse.csr_array((each, columns, starts), size) for each in (own, own**2)]

    def _summed(self, terms: Callable[..., list[Tensor]]) -> list[Tensor]:
        """The sums of `terms` of pieces of the pixels. It gets `(pixels, features, shapes)`."""
        size = max(1, PIECE // self.design.shape[1:].numel())
        found = self.apply(terms, self.design.mT.split(size), self.counts.split(size))
        return [torch.stack(each).double().sum(0) for each in zip(*found, strict=True)]


def _odds(design: Tensor, weights: Tensor) -> Tensor:
    return (weights.to(design).expand(len(design), 1, -1) @ design)[:, 0]


def _chances(design: Tensor, weights: Tensor) -> Tensor:
    return pad(_odds(design, weights), (0, 1)).softmax(1)[:, :-1]
