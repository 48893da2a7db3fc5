"""A run's score: a curve while it works, and the figures of its saved picture."""

import time
from pathlib import Path
from typing import Any

from torch import Tensor
from torch.nn import functional

from texgibbs.io import read_image
from texgibbs.loops import Loop
from texgibbs.matching.joint.pipeline import Refinement
from texgibbs.matching.novelty import copied_share
from texgibbs.models.score import LARGEST, Scorer
from texgibbs.pictures.colour import to_grey

CURVE_SHARE = 0.015  # of the run's time


class Scores:
    """It compares with the exemplar as it was prepared, which is the same for every method."""

    def __init__(self) -> None:
        self.exemplar: Tensor | None = None
        self._hole: Tensor | None = None
        self._scorers: dict[int, Scorer] = {}
        self._spent, self._began = 0.0, time.monotonic()

    def measure_against(self, exemplar: Tensor, known: Tensor | None = None) -> None:
        """Take the first exemplar that the run reads."""
        if self.exemplar is None and exemplar.ndim == 4:
            self.exemplar, self._hole = exemplar, None if known is None else ~known

    def _scorer(self, channels: int) -> Scorer:
        assert self.exemplar is not None
        if channels not in self._scorers:
            seen = self.exemplar if channels == 3 else to_grey(self.exemplar)
            self._scorers[channels] = Scorer(seen, self._hole)
        return self._scorers[channels]

    def point(self, loop: Loop) -> dict[str, float]:
        """A point of the curve, if time allows. A grey chain is compared with greys."""
        now = time.monotonic()
        if self.exemplar is None or self._spent > CURVE_SHARE * (now - self._began):
            return {}
        if (pictures := loop.pictures()) is None or min(pictures.shape[2:]) < 4:
            return {}
        factor = loop.scale.factor if isinstance(loop, Refinement) else 1
        channels, side = min(pictures.shape[1], self.exemplar.shape[1]), round(LARGEST * factor)
        picture = pictures[:1, : 3 if channels == 3 else 1, :side, :side].cpu().float()
        picture = functional.interpolate(picture, scale_factor=1 / factor, mode="bilinear")
        scorer, now = self._scorer(picture.shape[1]), time.monotonic()  # it is built only once
        found = scorer(picture)
        self._spent += time.monotonic() - now
        return {} if found is None else {"score": found}

    def figures(self, folder: Path) -> dict[str, Any]:
        """Those of synthesis.png. An experiment that prepares no picture has saved its exemplar."""
        if self.exemplar is None:
            self.measure_against(read_image(folder / "exemplar.png"))
        assert self.exemplar is not None
        exemplar, image = self.exemplar.cpu(), read_image(folder / "synthesis.png")
        image = image if exemplar.shape[1] == 3 else to_grey(image)
        if (found := self._scorer(exemplar.shape[1])(image)) is None:
            return {}
        first, second = exemplar.chunk(2, 2 if exemplar.shape[2] > exemplar.shape[3] else 3)
        halves = Scorer(first)(second) if self._hole is None else None
        return {"score": found, "score_of_halves": halves, "copied": copied_share(exemplar, image)}
