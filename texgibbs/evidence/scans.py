"""Evidence that is an `Observation`: of a picture's greys or colours, or of phases."""

from dataclasses import replace

import torch
from torch import Tensor

from texgibbs.evidence.base import Encode, Evidence, Stage
from texgibbs.evidence.observation import Observation, along_axes, enlargers
from texgibbs.misfit import OBSERVED, Misfit
from texgibbs.pictures.greys import on_another_scale
from texgibbs.pictures.resampling import blurred
from texgibbs.randomness import normal

SHARPNESS = 8.0  # of the softmax that turns scores into shares, for each unit of a scale's factor
MOVES, DAMPING = 3, 0.7  # Gauss–Newton moves after each step, and their ridge at a contrast of 1
# A region has a middle phase's grey if it is within EVEN of the way to the next grey. Its fields
# are then held at least DEPTH inside that phase.
EVEN, DEPTH = 0.35, 0.3
SMOOTHING_PASSES = 8  # over a residual's power spectrum
SLAB = 8  # slices of labels that are scanned at once


class Scan(Evidence):
    """An observation of the corner of a `torus`."""

    name, limit, guides = OBSERVED, 1.5, True  # the truth has a misfit of about 1
    advice = "The result does not explain the observation."
    observation: Observation

    def __init__(self, observation: Observation, torus: tuple[int, ...]) -> None:
        self.observation, self.torus = observation, torus
        self._matrices: dict[tuple[int, ...], tuple[list[Tensor], list[Tensor]]] = {}

    def _instrument(self, lattice: tuple[int, ...]) -> tuple[list[Tensor], list[Tensor]]:
        """For each axis, the matrices from a lattice's sites to the cells, and those back."""
        if lattice not in self._matrices:
            down = self.observation.matrices(self.torus, lattice)
            self._matrices[lattice] = down, enlargers(down)
        return self._matrices[lattice]


class PictureScan(Scan):
    """A wide, blurry or noisy picture, in the exemplar's channels. Any maps follow those."""

    advice = f"{Scan.advice} It may show another texture, or need another zoom or more noise."

    def guess(self, noise: Tensor, encode: Encode = Tensor.detach) -> Tensor:
        return self.explaining(noise)

    def pull(self, fields: Tensor, stage: Stage) -> Tensor:
        return stage.encode(self.explaining(stage.decode(fields)))

    def explaining(self, images: Tensor) -> Tensor:
        """`images`, moved until at no frequency their residual is stronger than the noise."""
        own, (down, up) = self.observation, self._instrument(images.shape[2:])
        shown, maps = images.tensor_split([len(own.values)], 1)
        for _ in range(MOVES):
            residuals = own.residuals(along_axes(shown, down))
            spectrum = torch.fft.fft2(residuals, norm="ortho")
            power = blurred(spectrum.abs().square(), 2, SMOOTHING_PASSES) / own.seen.float().mean()
            excess = (1 - (own.noise or 0) / (power.sqrt() + 1e-12)).clamp(min=0)
            shown = shown + along_axes(torch.fft.ifft2(spectrum * excess, norm="ortho").real, up)
        return torch.cat([shown, maps], 1)

    def misfit(self, images: Tensor) -> Tensor:
        own = self.observation
        return own.misfit(own.predict(images[:, : len(own.values)]))


def picture_misfits(
    observation: Observation | None, images: Tensor, known: Tensor | None
) -> list[Misfit]:
    """What the scan of a picture, if there is one, reports of outputs.

    `known` holds the model's own values, unless the user has said what stands for them.
    """
    if observation is None:
        return []
    smoothing = max(*observation.zoom, 1 + observation.blur)
    if known is not None and (advice := on_another_scale(observation.values, known, smoothing)):
        [own] = picture_misfits(observation, images, None)
        return [replace(own, advice=Scan.advice), Misfit("range", [1.0], 0, advice)]
    return PictureScan(observation, observation.size).misfits(images)


class PhaseScan(Scan):
    """A scan of phases, with its `greys` and `noise`.

    `codes` turn fields into scores. `typical` holds the mean and the deviation of each channel in
    a scan of the exemplar's fractions, by which a first guess is scaled. `shift` is that of
    all `Evidence`.
    """

    def __init__(
        self,
        observation: Observation,
        torus: tuple[int, ...],
        codes: Tensor,
        typical: tuple[Tensor, Tensor],
        generator: torch.Generator,
        shift: Tensor | None = None,
    ) -> None:
        super().__init__(observation, torus)
        self.shift = shift
        assert observation.greys is not None
        self.greys, self.codes = observation.greys, codes.to(observation.values)
        self.typical, self.generator, self._own = typical, generator, observation.values
        self.coarsest = min(0.45, 0.95 / max(observation.zoom))
        self._even: dict[int, Tensor] = {}

    def guess(self, noise: Tensor, encode: Encode = Tensor.detach) -> Tensor:
        own, (down, up) = self.observation, self._instrument(self.torus)
        # Each sample explains its own perturbed scan, or all would fit the same noise.
        jitter = normal((len(noise), *own.values.shape), self.generator, noise.device)
        # Smooth noise would pass for structure, and more of it would come out as specks.
        self._own = own.values + (own.noise or 0) * (1 - own.correlation) * jitter
        self._even = self._even_regions()
        directions = (self.greys - self.greys.mean(0)).T @ self.codes
        scanned = along_axes(noise, down).movedim(1, -1) @ directions.T
        cells, (mean, deviation) = scanned.flatten(0, -2), self.typical
        wanted = (self._own.movedim(1, -1) - mean) / deviation * cells.std(0) + cells.mean(0)
        change = (wanted - scanned).nan_to_num(0) @ directions.cpu().pinverse().to(noise).T
        return noise + along_axes(change.movedim(-1, 1), up)

    def pull(self, fields: Tensor, stage: Stage) -> Tensor:
        """Gauss–Newton moves on the softened phases, which shift only their boundaries."""
        down, up = self._instrument(fields.shape[2:])
        contrast = self.greys.max() - self.greys.min()
        greys, codes = self.greys / contrast, SHARPNESS * stage.factor * self.codes
        for phase, cells in self._even.items():
            inside = DEPTH * (2 * self.codes[phase] - 1).view(-1, *[1] * len(up))
            lacking = (inside - fields).where((inside - fields) * inside > 0, 0)
            fields = fields + along_axes(cells, up).clamp(0, 1) * lacking
        for _ in range(MOVES):
            cells, slopes = _linearised(fields, codes, greys, down)
            residuals = (self._own / contrast - cells).nan_to_num(0)[:, :, None]
            change = (residuals * slopes / (slopes.square().sum(2, keepdim=True) + DAMPING)).sum(1)
            fields = along_axes(change / len(greys.T) ** 0.5, up).add_(fields)
        return fields

    def _even_regions(self) -> dict[int, Tensor]:
        """For each phase with a middle grey, near 1 on the cells around which all have that grey.

        A fine mixture of a darker and a brighter phase would explain those too.
        """
        own, greys, found = self.observation, self.greys[:, 0].tolist(), {}
        for phase, grey in enumerate(greys if len(own.values) == 1 else []):
            gap = sorted(abs(each - grey) for each in greys)[1]
            if min(greys) < grey < max(greys) and gap:
                squares = ((own.values - grey) / gap).nan_to_num(1).square()
                excess = blurred(squares, len(own.zoom)) - ((own.noise or 0) / gap) ** 2
                found[phase] = (-excess.clamp(min=0) / EVEN**2).exp()
        return found

    def misfit(self, images: Tensor) -> Tensor:
        return self.observation.misfit(scan_of_labels(self.observation, images[:, 0]))


def scan_of_labels(observation: Observation, labels: Tensor) -> Tensor:
    """The cells that `(samples, [D,] H, W)` labels predict, slab by slab to save memory."""
    assert observation.greys is not None
    (first, *others), greys = observation.matrices(labels.shape[1:]), observation.greys

    def scanned(sample: Tensor) -> Tensor:
        slabs = (greys[each.to(greys.device).long()].movedim(-1, 0) for each in sample.split(SLAB))
        rows = torch.cat(
            [along_axes(each, others) if others[1:] else each @ others[0].T for each in slabs], 1
        )
        return (first @ rows.flatten(2)).unflatten(2, rows.shape[2:])

    return torch.stack([scanned(each) for each in labels])


def _linearised(
    fields: Tensor, codes: Tensor, greys: Tensor, down: list[Tensor]
) -> tuple[Tensor, Tensor]:
    """The `(samples, greys, ...)` cells that softened phases show, and their slopes in each of the
    fields' channels, which is the next axis."""
    if len(codes) == 2:  # the same, in a third of the passes over the sites
        share = (fields * (gain := codes[1] - codes[0])).sigmoid_()
        first, step = (each.view(-1, *[1] * len(down)) for each in (greys[0], greys[1] - greys[0]))
        mean, square = along_axes(share, down), along_axes(share.square_(), down)
        return first + step * mean, (gain * step * (mean - square))[:, :, None]
    shares = _mixed(fields, codes).softmax(1)
    shown = _mixed(shares, greys.T)
    by_score = (
        shares * (grey.view(-1, *[1] * len(down)) - own[:, None])
        for grey, own in zip(greys.T, shown.unbind(1), strict=True)
    )
    slopes = [_mixed(along_axes(each, down), codes.T) for each in by_score]
    return along_axes(shown, down), torch.stack(slopes, 1)


def _mixed(fields: Tensor, matrix: Tensor) -> Tensor:
    """`matrix` applied to the channels of a batch."""
    return (matrix @ fields.flatten(2)).unflatten(2, fields.shape[2:])
