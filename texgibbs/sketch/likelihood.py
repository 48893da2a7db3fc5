"""The causal model's log-likelihood and its derivatives, on a sample of the pixels (§3.3)."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from texgibbs.randomness import uniform
from texgibbs.sketch.dictionary import Sketch
from texgibbs.sketch.features import Features


@dataclass(frozen=True, eq=False)
class PixelSample:
    """Pixels whose weighted sums are Horvitz–Thompson estimates of sums over the image.

    `design` is `(pixels, shapes, features)`, `seen` each pixel's shape or −1, and `counts` the
    inverse of its chance to be in the sample.
    """

    pixels: Tensor
    design: Tensor
    seen: Tensor
    counts: Tensor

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
        return PixelSample(self.pixels[kept], self.design[kept], self.seen[kept], self.counts[kept])

    def only(self, features: list[int], dtype: torch.dtype = torch.float32) -> "PixelSample":
        """Some of the features, as floats."""
        return replace(self, design=self.design[..., features].to(dtype))

    def observed(self) -> Tensor:
        """Σ H of the observed linelets."""
        filled = (self.seen >= 0).nonzero()[:, 0]
        return self.design[filled, self.seen[filled]].sum(0).double()

    def log_likelihood(self, weights: Tensor) -> Tensor:
        """The log-likelihood of `weights`."""
        normalisers = torch.nn.functional.softplus(self.log_odds(weights).logsumexp(1))
        return self.observed() @ weights.double() - self.counts.double() @ normalisers.double()

    def log_odds(self, weights: Tensor) -> Tensor:
        """`(pixels, shapes)`."""
        return self.design @ weights.to(self.design.dtype)

    def chances(self, weights: Tensor) -> Tensor:
        """`(pixels, shapes)`: the probability of each shape."""
        return torch.nn.functional.pad(self.log_odds(weights), (0, 1)).softmax(1)[:, :-1]

    def derivatives(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The gradient and the Hessian of the log-likelihood."""
        weighted, counts = (
            self.design * self.chances(weights)[..., None],
            self.counts.to(self.design.dtype),
        )
        means = weighted.sum(1)
        second = weighted.mul_(counts[:, None, None]).flatten(0, 1).T @ self.design.flatten(0, 1)
        return self.observed() - counts @ means, (means.T * counts @ means - second).double()

    def scores(self, chances: Tensor) -> Tensor:
        """g_k for every feature, under a model that gives the shapes those `chances`."""
        expected, variance = torch.zeros(2, self.design.shape[2], dtype=torch.float64)
        for design, chance, counts in zip(
            *(each.split(16) for each in (self.design, chances, self.counts)), strict=True
        ):
            design = design.to(torch.float32, copy=True)
            means = (chance[:, None] @ design)[:, 0]
            expected += counts @ means
            variance += counts @ ((chance[:, None] @ design.square_())[:, 0] - means**2)
        # The floor keeps one chance event in a rare feature from outranking everything.
        return (self.observed() - expected) ** 2 / (variance + 1)
