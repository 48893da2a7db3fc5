"""A joint histogram of the pixels in small windows, whose bins are the cells of a quantiser."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from texgibbs.devices import index_add, upload, upload_module
from texgibbs.errors import InputError, require_count
from texgibbs.histograms.binning import tally
from texgibbs.histograms.clusters import k_means, main_directions, nearest
from texgibbs.modes import full_precision

WHITENING = 0.3  # of the exponent that would whiten fully; it lets detail count in a distance
SEARCH_COMPONENTS = 32  # leading components, which alone decide a window's bin
WINDOWS_FOR_AXES = 6000  # windows from which the principal axes are taken


class JointHistogram(nn.Module):
    """`(batch, channels, H, W)` → `(batch, bins)`: how often each kind of window occurs on a torus.

    A window is described by its coordinates along a few principal axes. It falls into the bin with
    the least squared distance plus potential. The bins are the textons of Leung and Malik (2001),
    and the potentials the dual weights of semi-discrete optimal transport.

    Args:
        shape: `(channels, h, w)` of a window.
        bins: How many bins.
        components: How many principal axes.
        directions: How many main directions each bin keeps.
        softness: 0 for hard bins. Otherwise a window is shared among bins, by a softmax at this
            temperature, and the frequencies are differentiable in the image.

    Attributes:
        target: The exemplar's frequencies.
        potentials: One for each bin, in units of the mean squared distance within a bin. They are
            zero at first, which gives the exemplar itself its frequencies.

    Examples:
        >>> from texgibbs import example_image
        >>> grass = example_image("grass")[..., :64, :64]
        >>> windows = grass[0, 0].unfold(0, 5, 1).unfold(1, 5, 1).reshape(-1, 1, 5, 5)
        >>> JointHistogram.from_windows(windows, 32, softness=0.5)(grass).shape
        torch.Size([1, 32])
    """

    mean: Tensor
    axes: Tensor
    weights: Tensor
    centres: Tensor
    directions: Tensor
    deviations: Tensor
    target: Tensor

    def __init__(
        self,
        shape: Sequence[int],
        bins: int,
        components: int,
        directions: int,
        softness: float = 0.0,
    ) -> None:
        super().__init__()
        self.softness = softness
        self.potentials = nn.Parameter(torch.zeros(bins))
        self.register_buffer("mean", torch.zeros(*shape))
        self.register_buffer("axes", torch.zeros(components, *shape))
        self.register_buffer("weights", torch.ones(min(components, SEARCH_COMPONENTS)))
        self.register_buffer("centres", torch.zeros(bins, components))
        # These unit vectors are most of a model's file, and 8 bits are enough for them.
        self.register_buffer(
            "directions", torch.zeros(bins, directions, components, dtype=torch.int8)
        )
        self.register_buffer("deviations", torch.zeros(bins, directions))
        self.register_buffer("target", torch.zeros(bins))

    @classmethod
    def from_windows(
        cls,
        windows: Tensor,
        bins: int,
        *,
        components: int = 64,
        directions: int = 12,
        softness: float = 0.0,
    ) -> "JointHistogram":
        """Cluster an exemplar's windows by k-means, and count them.

        Args:
            windows: `(n, channels, h, w)`, best in random order.
            bins: The most bins; there are fewer if the windows are of fewer kinds.
            components: The most principal axes.
            directions: The most main directions that each bin keeps.
            softness: As for the class.

        Returns:
            The module, on the windows' device.

        Raises:
            InputError: There are no windows, or they are not finite floats of that shape.
        """
        usable = windows.ndim == 4 and len(windows) and windows.is_floating_point()
        if not usable or not windows.sum().isfinite():
            raise InputError("The windows must be finite floats, shaped (n, channels, h, w).")
        flat = windows.detach().flatten(1).float()
        mean = flat.mean(0)
        some = flat[:WINDOWS_FOR_AXES] - mean
        variances, axes = torch.linalg.eigh((some.T @ some / len(some)).cpu())
        components = min(require_count("components", components), len(axes))
        variances, axes = (
            upload(e.flip(-1)[..., :components], flat.device) for e in (variances, axes)
        )
        weights = (variances.abs() + 0.01 * variances.mean() + 1e-12) ** (-WHITENING / 2)
        points = flat @ axes - mean @ axes
        weights = weights[:SEARCH_COMPONENTS]
        leading, cells = k_means(
            points[:, :SEARCH_COMPONENTS] * weights, require_count("bins", bins)
        )
        counts = tally(cells, len(leading))
        centres = index_add(points.new_zeros(len(leading), components), 0, cells, points)
        centres /= counts[:, None]
        centres[:, :SEARCH_COMPONENTS] = leading / weights
        offsets = points - centres[cells]
        # Exact repeats leave no distance within a bin, so a share of the whole is the least unit.
        within, whole = (
            (each[:, :SEARCH_COMPONENTS] * weights).square().sum(1).mean()
            for each in (offsets, points)
        )
        count = min(require_count("directions", directions), components)
        basis, deviations = main_directions(offsets, cells, len(centres), count)

        module = cls(windows.shape[1:], len(centres), components, basis.shape[1], softness)
        module.mean, module.axes = mean.view_as(module.mean), axes.T.reshape(module.axes.shape)
        module.weights = weights * (within + 0.003 * whole + 1e-12).rsqrt()
        module.centres, module.deviations = centres, deviations
        module.directions = (127 * basis).round().to(torch.int8)
        module.target = counts / len(cells)
        return upload_module(module, windows.device)

    @classmethod
    def restore(cls, state: dict[str, Tensor], prefix: str) -> "JointHistogram":
        """A module that can load those keys of a `state_dict` that start with `prefix`."""
        bins, directions, components = state[prefix + "directions"].shape
        return cls(state[prefix + "mean"].shape, bins, components, directions)

    def coordinates(self, images: Tensor, stride: int = 1) -> Tensor:
        """`(batch, rows, columns, components)`, for the windows that fit inside the images."""
        bias = -self.axes.flatten(1) @ self.mean.flatten()
        with full_precision():
            return functional.conv2d(images, self.axes, bias, stride).permute(0, 2, 3, 1)

    def assign(self, points: Tensor, potentials: Tensor | None = None) -> Tensor:
        """Find the hard bins of windows.

        Args:
            points: `(n, components)` coordinates, or a batch of such.
            potentials: Used in place of the module's own; for a batch, a row for each.

        Returns:
            `(n,)` or `(batch, n)` bins.
        """
        costs = self.potentials if potentials is None else potentials
        costs = costs.expand(*points.shape[:-2], -1)
        return nearest(
            self._weighted(points.detach()), self._weighted(self.centres), costs.detach()
        )

    def forward(self, images: Tensor) -> Tensor:
        """The `(batch, bins)` frequencies of the windows of `(batch, channels, H, W)` tori."""
        if images.ndim != 4 or images.shape[1] != len(self.mean):
            raise InputError(
                f"The images have shape {tuple(images.shape)}; "
                f"give (batch, {len(self.mean)}, H, W)."
            )
        for dim in (2, 3):
            side = images.shape[dim]
            places = torch.arange(side + self.mean.shape[dim - 1] - 1, device=images.device)
            images = images.index_select(dim, places % side)
        points = self.coordinates(images.to(self.axes.dtype)).flatten(1, 2)
        if not self.softness:
            bins = self.assign(points.flatten(0, 1)).view(points.shape[:2])
            return tally(bins, len(self.target)) / points.shape[1]
        centres = self._weighted(self.centres)
        costs = centres.square().sum(1) + self.potentials - 2 * self._weighted(points) @ centres.T
        return (-costs / self.softness).softmax(2).mean(1)

    def _weighted(self, points: Tensor) -> Tensor:
        return points[..., : len(self.weights)] * self.weights
