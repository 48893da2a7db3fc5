"""What FRAME's models are good for, on pixels that they have not seen."""

from functools import cache
from pathlib import Path

import numpy as np
import torch
from claims import seeded
from numpy.typing import NDArray
from runs import files_in, folder_of, side_by_side
from scipy import stats
from skimage import restoration
from skimage.metrics import peak_signal_noise_ratio
from tables import Table

import texgibbs
from texgibbs import GibbsModel
from texgibbs.inference import anomaly_map, surprise_map

EXAMPLES, FILTERS = ("gravel", "grass"), ("learned", "frame")
NOISE, SIDE, FLAWS = 0.1, 128, ("stains", "scratches", "patches of another texture")


@cache
def _model(name: str, filters: str, guide: str | None = "auto") -> GibbsModel:
    upper = texgibbs.example_image(name).chunk(2, 2)[0]
    return texgibbs.fit_frame(upper, filters, levels=16, guide=guide, generator=seeded()).model


def bits() -> Table:
    """Bits a pixel of each photograph's lower half, under models of its upper half."""

    def row(name: str) -> list[str]:
        lower, cells = texgibbs.example_image(name).chunk(2, 2)[1], [name]
        for model in _model(name, "learned"), _model(name, "learned", None), _model(name, "frame"):
            log_z = texgibbs.log_partition(model, 48, chains=2, sweeps=1500, generator=seeded())
            low, high = texgibbs.bits_per_pixel(model, lower, log_z)[0].tolist()
            cells.append(f"{low:.3f} to {high:.3f}")
        return cells

    return [["", "default", "`guide=null`", "`filters=frame`"], *side_by_side(row, EXAMPLES)]


def _restored(name: str) -> list[str]:
    truth = texgibbs.example_image(name)[..., -SIDE:, :SIDE]
    noisy = truth + NOISE * torch.randn(truth.shape, generator=seeded())

    def decibels(estimate: NDArray) -> float:
        return peak_signal_noise_ratio(truth[0, 0].numpy(), estimate, data_range=1)

    row = [name]
    for filters in FILTERS:
        found = texgibbs.posterior(_model(name, filters), noisy, noise=NOISE, generator=seeded())
        ratio = (found.mean - truth).norm() / found.deviation.norm()
        row.append(f"{decibels(found.mean[0, 0].numpy()):.1f} ({ratio:.1f})")
    for method, key in (
        (restoration.denoise_tv_chambolle, "weight"),
        (restoration.denoise_nl_means, "h"),
    ):
        tried = (method(noisy[0, 0].numpy(), **{key: each}) for each in np.geomspace(0.01, 0.3, 16))
        row.append(f"{max(map(decibels, tried)):.1f}")
    return row


def restoring() -> Table:
    """The posterior mean's PSNR, beside scikit-image's filters at their best settings."""
    head = ["", *(f"`filters={each}`" for each in FILTERS), "total variation", "non-local means"]
    return [head, *side_by_side(_restored, (*EXAMPLES, "brick"))]


def _planted(grey: NDArray, other: NDArray, kind: str, seed: int) -> tuple[NDArray, NDArray]:
    random = np.random.default_rng(seed)
    y, x = np.indices(grey.shape) - random.uniform(20, SIDE - 20, (2, 1, 1))
    turned = (x + 1j * y) * np.exp(1j * random.uniform(0, np.pi))
    scratch = (abs(turned.imag) < 1) & (abs(turned.real) < 25)
    where = scratch if kind == "scratches" else abs(turned) < 12
    scores = 0, random.choice([-2, 2]), stats.zscore(other, None)
    flaw = grey.mean() + grey.std() * scores[FLAWS.index(kind)]
    return np.where(where, flaw, grey).clip(0, 1), where


def flaws(data: Path) -> Table:
    """The mean area under the ROC curve of each map, over flaws planted in photographs."""
    paths = files_in(data, "grey/*.png")
    models = side_by_side(lambda path: texgibbs.load_model(folder_of("", path) / "model.pt"), paths)
    greys = [texgibbs.read_image(path)[0, 0, :SIDE, :SIDE].numpy() for path in paths]
    rows = [["", "`anomaly.tif`", "`surprise.tif`"]]
    for kind in FLAWS:
        areas = []
        for seed, model in enumerate(models):
            picture, where = _planted(greys[seed], greys[seed - 1], kind, seed)
            for each in anomaly_map, surprise_map:
                values = each(model, picture)[0, 0].nan_to_num().numpy()
                wins = stats.mannwhitneyu(values[where], values[~where]).statistic
                areas.append(wins / where.sum() / (~where).sum())
        rows.append([kind, *(f"{np.mean(areas[k::2]):.2f}" for k in (0, 1))])
    return rows
