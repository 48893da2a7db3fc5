"""What an input's file holds beside its picture, so that the results can keep it."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from texgibbs.io.pixels import Shown
from texgibbs.io.stored import Stored
from texgibbs.pictures.labels import LabelArray


@dataclass(frozen=True, eq=False)
class Source:
    """`hole` is `(H, W)`, if the results are this very picture with that filled."""

    shown: Shown
    stored: Stored
    profile: bytes | None
    hole: Tensor | None = None

    @classmethod
    def of(cls, file: Path, shown: Shown, stored: Stored) -> "Source":
        """Add the file's colour profile."""
        profile = None
        with suppress(OSError, ValueError, Image.DecompressionBombError), Image.open(file) as image:
            profile = image.info.get("icc_profile")
        return cls(shown, stored, profile)

    @property
    def bits(self) -> int:
        """The least depth of a result."""
        return 16 if self.hole is not None and self.stored.values.itemsize > 1 else 8

    @property
    def alpha(self) -> Tensor | None:
        """A filled picture keeps its transparency, unless that was how its hole was marked."""
        if self.hole is None or self.shown.alpha is None:
            return None
        alpha, hole = torch.from_numpy(self.shown.alpha).float(), self.hole.cpu()
        if alpha[hole].median() < alpha.max() / 2:
            alpha = alpha.masked_fill(hole, alpha.max())
        return alpha if alpha.min() < 1 else None

    def in_units(self, image: Tensor) -> LabelArray | None:
        """A `(1, C, H, W)` result in the file's own values, if a PNG would lose something of it."""
        stored, filled = self.stored, self.hole is not None
        is_png = stored.values.dtype.name in ("uint8", "uint16", "bool") and not stored.spacing
        if not self.shown.rescaled and (not filled or is_png):
            return None
        values = self.shown.low + self.shown.span * image[0].movedim(0, 2).cpu().double().numpy()
        whole = stored.values.dtype.kind in "iu"
        values = (values.round() if whole else values).astype(
            np.result_type(stored.values, np.uint8)
        )
        if self.hole is not None and stored.values.size == values.size:
            kept = ~self.hole.cpu().numpy()
            values[kept] = stored.values.reshape(values.shape)[kept]
        spacing = stored.spacing[-2:] if stored.spacing and filled else None
        return LabelArray(
            values, spacing=spacing, unit=stored.unit, place=stored.place if filled else None
        )
