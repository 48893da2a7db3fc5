"""The Brodatz benchmark of Kivinen and Williams (2012) and Luo and others (2013)."""

from pathlib import Path

import numpy as np
import torch
from claims import seeded
from numpy.typing import NDArray
from runs import files_in, side_by_side
from skimage.metrics import structural_similarity
from tables import Table
from torch import Tensor
from torch.nn import functional

import texgibbs
from texgibbs.inference.kriging import kriged

# The best TSS and MSSIM of either paper.
PUBLISHED = {
    "D6": (0.952, 0.889),
    "D21": (0.948, 0.912),
    "D53": (0.95, 0.924),
    "D77": (0.87, 0.774),
}
ROWS = (
    *("TSS: best published", "real patches of the upper half", "a sample"),
    *("MSSIM: best published", "kriging alone", "the posterior's mean", "one draw"),
)
PATCH, PATCHES, FRAME, FRAMES, BORDER = 19, 128, 76, 20, 11


def _crops(pictures: Tensor, side: int, count: int) -> Tensor:
    random = np.random.default_rng(0)
    places = random.integers(np.array(pictures.shape) - [0, 0, side - 1, side - 1], size=(count, 4))
    return torch.stack([pictures[k, :, y : y + side, x : x + side] for k, _, y, x in places])


def _similarity(pictures: Tensor, test: Tensor) -> float:
    """TSS: the mean over patches of the largest cosine with any patch of `test`; both centred."""
    ours = functional.normalize(_crops(pictures, PATCH, PATCHES).flatten(1))
    return float(
        (ours @ functional.normalize(functional.unfold(test, PATCH)[0], dim=0)).amax(1).mean()
    )


def _scores(path: Path) -> list[float]:
    train, test = texgibbs.read_image(path).chunk(2, 2)
    test, generator = (test - test.mean()) / test.std(), seeded()
    model = texgibbs.fit_frame(train, generator=generator).model
    assert model.gaussian is not None
    inner = np.s_[..., BORDER:-BORDER, BORDER:-BORDER]
    made = model.sample(120, samples=2, generator=generator)[inner]
    similarities = [_similarity(each - train.mean(), test) for each in (train, made)]

    truths = _crops((test * train.std() + train.mean()).clamp(0, 1), FRAME, FRAMES)
    low, high = (float(each) for each in truths[inner].aminmax())
    hole = torch.zeros(FRAME, FRAME, dtype=torch.bool)
    hole[inner] = True

    def inside(picture: Tensor) -> NDArray:
        return picture[inner].squeeze().numpy() - low

    fills = []
    for truth in truths:
        found = texgibbs.posterior(model, truth * ~hole, mask=hole, generator=generator)
        known = truth.masked_fill(hole, torch.nan) / train.std()
        # Draws with the same noise, given opposite values, differ by twice the conditional mean.
        up, down = (kriged(model.gaussian.amplitudes, k * known, 1, seeded()) for k in (1, -1))
        fills += [
            structural_similarity(inside(truth), inside(each), win_size=11, data_range=high - low)
            for each in ((up - down) / 2 * train.std(), found.mean, found.samples)
        ]
    best = PUBLISHED[path.stem]
    return [best[0], *similarities, best[1], *np.reshape(fills, (FRAMES, -1)).mean(0)]


def weaves(data: Path) -> Table:
    """A default model learns from each picture's upper half, and is scored on the lower."""
    columns = side_by_side(_scores, [files_in(data, f"benchmark/{k}.png")[0] for k in PUBLISHED])
    rows = zip(ROWS, *columns, strict=True)
    return [["", *PUBLISHED], *([name, *(f"{e:.3f}" for e in row)] for name, *row in rows)]
