"""The chains of a posterior: their torus, their starts and guides, and their counts of levels."""

from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.evidence.observation import Observation
from texgibbs.inference.kriging import kriged
from texgibbs.loops import Observers
from texgibbs.models.gibbs import GibbsField
from texgibbs.samplers.diagnostics import Mixing
from texgibbs.samplers.engine import Engine
from texgibbs.samplers.gibbs import GibbsSampler, require_chain_memory, white_noise
from texgibbs.samplers.guides import guide_field, pull_of
from texgibbs.samplers.sweeps import FIRST_CHECK, Sweeps

MIN_MARGIN = 8  # free pixels between the picture's opposite borders; at least a window's side
# One guide is one guess at the picture, so the mean and the deviation need several.
MOST_GUIDES, SWEEPS_A_GUIDE = 10, 20


class Draws(NamedTuple):
    """The last `(samples, 1, H, W)` levels, and the `(levels, H, W)` counts after the warm-up."""

    levels: Tensor
    counts: Tensor
    unseen: Tensor
    mixing: Mixing | None


class CountingSweeps(Sweeps):
    """Plain sweeps, which count each pixel's levels over their second half."""

    remembered: ClassVar[tuple[str, ...]] = ("counts",)

    def __init__(self, sampler: GibbsSampler, steps: int | str, groups: int, name: str) -> None:
        super().__init__(sampler, steps, groups=groups, name=name)
        self.counts = sampler.images.new_zeros(
            sampler.model.levels, *sampler.shape[2:], dtype=torch.int32
        )

    def advance(self) -> None:
        super().advance()
        if self.step == (FIRST_CHECK if self.until_mixed else self.steps) // 2:
            self.counts.zero_()
        levels = self.sampler.images[:, 0].long()
        self.counts.scatter_add_(0, levels, torch.ones_like(levels, dtype=self.counts.dtype))
        if self.until_mixed and self.doubled and not self.converged and self.step + 1 < self.steps:
            self.counts.zero_()


def margins(model: GibbsField) -> list[int]:
    """Along each axis, a distance beyond which pixels share no window."""
    return [max(MIN_MARGIN, side) for side in model.bank.window]


def run_chains(
    model: GibbsField,
    samples: int,
    sweeps: int | str,
    guide: float | None,
    generator: torch.Generator,
    observers: Observers,
    engine: Engine,
    scan: Observation,
) -> Draws:
    """Sample given a grey `scan`. If that has no noise, its seen pixels are fixed."""
    assert scan.greys is not None
    (height, width), shown, exact = scan.size, scan.greys[:, 0], scan.noise is None
    enlarged = functional.interpolate(scan.values[None], scan.size)[0, 0]
    unseen = ~enlarged.isfinite()
    below, right = (gap * (side > 1) for side, gap in zip(scan.size, margins(model), strict=True))
    if exact and unseen.sum() == unseen[below : height - below, right : width - right].sum():
        below = right = 0  # no free pixel feels the borders
    nearest = (enlarged[..., None] - shown).abs().argmin(-1).float().masked_fill(unseen, torch.nan)
    known = functional.pad(nearest, (0, right, 0, below), value=torch.nan)
    free = guided = known.isnan()
    if max(scan.zoom) == 1 and not scan.blur:
        guided = torch.ones_like(free)
    elif not unseen.any():  # kriging knows no instrument, so it would guide to a blurred picture
        guide = None
    copies = 2 if guide is not None and sweeps == "auto" else 1
    require_chain_memory(model, samples * copies, known.shape, field=guide is not None)

    def guesses() -> Tensor:
        """Levels for each sample, which continue the known ones if the model has a spectrum."""
        if model.gaussian is None:
            return white_noise(model, known.shape, samples, generator).where(free, known)
        deviation, seam = model.gaussian.deviation, (below // 2, right // 2)
        noise = (scan.noise or 0) / float(shown.diff().abs().mean() * deviation)
        values = known.roll(seam, (0, 1))[None] / deviation  # the seam lies within the margin
        fields = kriged(model.gaussian.amplitudes, values, samples, generator, noise) * deviation
        fields = fields.roll((-seam[0], -seam[1]), (2, 3)).round().clamp(0, model.levels - 1)
        return fields.where(free, known) if exact else fields

    runs: list[int | str] = [sweeps]
    if guide is not None and isinstance(sweeps, int):
        count = min(MOST_GUIDES, max(1, sweeps // SWEEPS_A_GUIDE))
        runs = [(sweeps + k) // count for k in range(count)]
    counts = []
    for steps in runs:
        given: dict[str, Any] = {"fixed": ~free} if exact else {"observed": scan}
        starts = [guesses() for _ in range(copies)]
        if guide is not None:
            field = guide_field(model, starts[0], pull_of(model, guide), generator) * guided
            given["field"] = field.repeat(copies, 1, 1, 1)
        start = torch.cat(starts).byte()
        chains = GibbsSampler(model, start, generator=generator, **given, **engine)
        groups, name = 1 if guide is None else samples, "filling" if exact else "posterior"
        loop = CountingSweeps(chains, steps, groups, name).run(observers)
        counts.append(loop.counts[:, :height, :width])
    levels = chains.images[:samples, :, :height, :width]
    return Draws(levels, torch.stack(counts).sum(0), unseen, loop.mixing())
