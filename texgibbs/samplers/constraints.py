"""Hard constraints: potentials that are infinite, or so large that rounding would lose the rest.

Each is replaced by one finite penalty, which exceeds the most that the allowed potentials and any
external field can change at a pixel. A level that breaks no constraint then always wins over one
that does, and the allowed levels keep their odds. Where every level breaks some, those that break
the fewest win, so a chain can leave a forbidden start.
"""

import numpy as np
import torch
from torch import Tensor

from texgibbs.errors import InputError
from texgibbs.models.gibbs import GibbsField
from texgibbs.models.patterns import PatternModel

FORBIDDEN = 1e4  # a potential this far above its filter's least is a constraint
MARGIN = 64.0  # exp(−64) is far below what a uniform number can tell


class Constraints:
    """Caps the potentials of one model. Ordinary ones pass unchanged, bit for bit.

    `field_span` is the most by which an external field can favour one level over another.
    """

    def __init__(
        self,
        model: GibbsField | PatternModel,
        device: torch.device | None = None,
        field_span: Tensor | float = 0.0,
    ) -> None:
        self.unused, self.taps = ~model.used_bins.to(device), model.taps.to(device)
        self.field_span = field_span

    def capped(self, potentials: Tensor, temperature: float) -> Tensor:
        """`(..., filters, bins)` finite potentials with the same distribution at `temperature`."""
        if potentials.is_cpu and (np.abs(potentials.double().numpy()) < FORBIDDEN / 2).all():
            return potentials  # the usual case; the rest would take as long as a small sweep
        least = potentials.masked_fill(self.unused, torch.inf).amin(-1, keepdim=True)
        # On other devices this would wait for every sweep.
        if least.is_cpu and not np.isfinite(least.double().numpy()).all():
            raise InputError(
                "The potentials hold NaNs or −inf, or forbid every bin of a filter. "
                "If they were learned, use a smaller rate."
            )
        raised = potentials - least
        allowed = raised.masked_fill(self.unused | (raised >= FORBIDDEN), 0)
        swing = (allowed.amax(-1) * self.taps).sum(-1)[..., None, None]
        penalty = (swing + self.field_span + MARGIN * temperature).clamp(min=FORBIDDEN)
        return potentials.minimum(least + penalty)
