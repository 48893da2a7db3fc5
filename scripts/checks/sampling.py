"""What steering does to a sample, and how long plain chains take to mix."""

from collections.abc import Iterator
from copy import deepcopy

import torch
from claims import seeded
from runs import folder_of, metrics_of, side_by_side

import texgibbs
from texgibbs import GibbsModel

RUNS = {
    "frame's bank, gravel": "experiment=frame filters=frame",
    "csa, grass": "experiment=csa example=grass",
}
UNTIL_MIXED = "size=64 samples=4 sweeps=auto move=overrelaxed"


def _models() -> Iterator[tuple[str, GibbsModel]]:
    for name, words in RUNS.items():
        yield name, texgibbs.load_model(folder_of(words) / "model.pt")


def steering() -> list[list[str]]:
    """A 128×128 sample's distance, with the learned potentials and with none."""
    rows = [
        [
            "model",
            "default",
            "default, potentials zeroed",
            "`steer=0`",
            "`steer=0`, potentials zeroed",
        ]
    ]
    for name, model in _models():
        blank = deepcopy(model)
        blank.potentials.data.zero_()
        images = [
            each.sample(128, steer=steer, generator=seeded())
            for steer in (None, 0)
            for each in (model, blank)
        ]
        distances = model.distance(model.histograms(torch.cat(images)), 128**2).tolist()
        rows.append([name, *(f"{each:.3f}" if each < 3 else f"{each:,.0f}" for each in distances)])
    return rows


def mixing_table() -> list[list[str]]:
    """The plain sweeps that `sweeps=auto` takes."""
    runs = {f"frame, {name}": f"example={name}" for name in ("gravel", "grass")} | RUNS
    commands = [f"model={folder_of(words).name}/model.pt {UNTIL_MIXED}" for words in runs.values()]
    found = side_by_side(metrics_of, commands)
    return [list(runs), [f"{'over ' * (not e['mixed'])}{e['plain_sweeps']:,}" for e in found]]
