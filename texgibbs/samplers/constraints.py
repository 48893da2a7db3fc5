"""Hard constraints: potentials that are infinite, or so large that rounding would lose the rest.

Each is replaced by one finite penalty, which exceeds all that the allowed potentials can change at
a pixel. A level that breaks no constraint then always wins over one that does, and the allowed
levels keep their odds. Where every level breaks some, those that break the fewest win, so a chain
can leave a forbidden start.
"""

import numpy as np
import torch
from torch import Tensor

from texgibbs.errors import InputError
from texgibbs.models.gibbs import GibbsModel

FORBIDDEN = 1e4  # a potential this far above its filter's least is a constraint
MARGIN = 64.0  # exp(−64) is far below what a uniform number can tell


class Constraints:
    """Caps the potentials of one model. Ordinary ones pass unchanged, bit for bit."""

    def __init__(self, model: GibbsModel, device: torch.device | None = None) -> None:
        self.unused = ~model.histogram.used.to(device)
        self.taps = torch.stack([kernel.ne(0).any(0).sum() for kernel in model.bank.kernels]).to(
            device
        )

    def capped(self, potentials: Tensor, temperature: float) -> Tensor:
        """`(..., filters, bins)` finite potentials with the same distribution at `temperature`."""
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
        penalty = (swing + MARGIN * temperature).clamp(min=FORBIDDEN)
        return potentials.minimum(least + penalty)
