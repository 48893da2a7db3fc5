"""What steering does to a sample, and how long plain chains take to mix."""

import itertools
from collections.abc import Iterator
from copy import deepcopy

import torch
from claims import seeded
from runs import folder_of

import texgibbs
from texgibbs import GibbsModel, GibbsSampler
from texgibbs.samplers import Sweeps

RUNS = {
    "frame's bank, gravel": "experiment=frame filters=frame",
    "csa, grass": "experiment=csa example=grass",
}
CHAINS, SIDE = 4, 64
SEEDS, MOVES = range(3), ["overrelaxed"]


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
    """The plain sweeps that `sweeps=auto` takes from the default's steered start, for each seed."""
    rows = [["model", "`move`", *(f"seed {seed}" for seed in SEEDS)]]
    for (name, model), move in itertools.product(_models(), MOVES):
        steered, cells = int(model.usual_sweeps * model.usual_steer), []
        for seed in SEEDS:
            generator = torch.Generator().manual_seed(seed)
            start = model.sample(SIDE, samples=CHAINS, sweeps=steered, steer=1, generator=generator)
            loop = Sweeps(GibbsSampler(model, start, move=move, generator=generator), "auto").run()
            cells.append(f"{loop.step:,}" if loop.converged else f"over {loop.step:,}")
        rows.append([name, f"`{move}`", *cells])
    return rows
