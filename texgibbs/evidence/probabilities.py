"""Evidence that is a soft map of each phase, as from seismic data or a pixel classifier."""

import torch
from torch import Tensor

from texgibbs.evidence.base import Encode, Evidence, Stage
from texgibbs.evidence.canvas import corner_of
from texgibbs.evidence.observation import along_axes
from texgibbs.histograms.quantiles import normal_scores
from texgibbs.pictures.resampling import block_means

LEAST = 1e-4  # a smaller chance counts as this in the fields
FORBIDDING = 1e3  # the energy of a phase where its chance is 0
SURE = 0.2  # a chance below this also acts on each site alone
WIDTH = 2.5  # of the window in which shares are held to the map, in correlation lengths
RATE, SITE_RATE = 1.5, 0.7  # of the moves in windows and at sites, in deviations of the fields
SHARP = 0.15, 0.45  # the shares of the phases' variance in a map, from which it counts, and fully
SHARP_RATE, SHARP_ENERGY = 0.8, 8.0  # of the moves and of the finish, where it is sharp


class Probabilities(Evidence):
    """`(phases, [D,] H, W)` `chances` on a torus.

    The shares of the phases follow them in windows a few correlation `length`s wide, within which
    the shapes are free. A phase is kept from the very sites where it is unlikely. Where a map
    varies within a window nearly as much as the phases do, it shows the shapes themselves, and is
    followed site by site. `codes` turn fields into scores, and `fractions` are the exemplar's.
    """

    name, limit, guides = "probabilities", 0.1, True
    advice = "The result does not follow the probabilities; leave out fractions or other evidence."

    def __init__(self, chances: Tensor, codes: Tensor, fractions: Tensor, length: float) -> None:
        self.chances, self.codes, self.fractions = chances, codes.to(chances), fractions
        self.length = length
        self._lattices: dict[tuple[int, ...], tuple[Tensor, list[Tensor]]] = {}
        windows = self._at(chances.shape[1:])[1]
        purity, usual = (
            along_axes(chances.square(), windows),
            along_axes(chances, windows).square(),
        )
        share = ((purity - usual).sum(0) + LEAST) / (1 - usual.sum(0) + LEAST)
        self.sharpness = ((share - SHARP[0]) / (SHARP[1] - SHARP[0])).clamp(0, 1)
        # The less a map leaves open, the less the exemplar's shapes may overrule it.
        self.weight = SHARP_ENERGY * self.sharpness * share / (1 - share).clamp(min=0.1)

    def guess(self, noise: Tensor, encode: Encode = Tensor.detach) -> Tensor:
        """Shift a Gaussian field, so that it passes its threshold with about those chances."""
        shift = normal_scores(self.chances.clamp(LEAST, 1 - LEAST)).movedim(0, -1)
        shift = (shift - normal_scores(self.fractions)).movedim(-1, 0)
        return noise + self._as_field(shift[None], noise)

    def pull(self, fields: Tensor, stage: Stage) -> Tensor:
        chances, windows = self._at(fields.shape[2:])
        scores = stage.decode(fields) * (8 / fields.std())
        shares = scores.movedim(-1, 1).softmax(1)
        unlikely = shares * (1 - chances / SURE).clamp(min=0).square()
        change = RATE * along_axes(chances - shares, windows) - SITE_RATE * unlikely
        sharpness = block_means(self.sharpness[None], fields.shape[2:])
        change += SHARP_RATE * sharpness * (chances - shares)
        return fields + self._as_field(change, fields)

    def energies(self) -> Tensor:
        own = -(self.chances / SURE).clamp(max=1).log()
        own -= self.weight * self.chances.clamp(min=LEAST).log()
        return own.clamp(max=FORBIDDING).movedim(0, -1)

    def misfit(self, images: Tensor) -> Tensor:
        """The root mean square gap between the shares and the chances in the windows; or, if
        more, the mean by which a site's phase is less likely than the likeliest where it is sharp.
        """
        shares = torch.cat([images == phase for phase in range(len(self.chances))], 1).float()
        windows, corner = self._at(self.chances.shape[1:])[1], corner_of(images.shape[2:])
        inside = [each[:side, :side] for each, side in zip(windows, images.shape[2:], strict=True)]
        gaps = along_axes(shares - self.chances[corner], [e / e.sum(1, True) for e in inside])
        lost = self.chances[corner].amax(0) - (shares * self.chances[corner]).sum(1)
        lost = (lost * self.sharpness[corner]).flatten(1).mean(1)
        return gaps.flatten(1).square().mean(1).sqrt().maximum(lost)

    def _as_field(self, scores: Tensor, like: Tensor) -> Tensor:
        """A change of `(samples, phases, ...)` scores, in deviations, as a change of fields."""
        change = (scores.movedim(1, -1) @ self.codes).movedim(-1, 1)
        return change * like.std() / self.codes.abs().sum(0).max()

    def _at(self, lattice: tuple[int, ...]) -> tuple[Tensor, list[Tensor]]:
        """The chances on a lattice, and for each axis the matrix that averages over windows."""
        if lattice not in self._lattices:
            windows = []
            for side, whole in zip(lattice, self.chances.shape[1:], strict=True):
                places = torch.arange(side, device=self.chances.device) * whole / side
                distances = (places[:, None] - places) / (WIDTH * self.length)
                windows.append((-0.5 * distances.square()).softmax(1))
            self._lattices[lattice] = block_means(self.chances, lattice), windows
        return self._lattices[lattice]
