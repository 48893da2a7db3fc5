"""What steering does to a sample, and how long plain chains take to mix."""

from collections.abc import Iterator
from copy import deepcopy

import torch
from claims import seeded
from runs import folder_of

import texgibbs
from texgibbs import GibbsModel, GibbsSampler
from texgibbs.samplers import Sweeps, mixing

RUNS = {"frame, gravel": "experiment=frame", "csa, grass": "experiment=csa example=grass"}
CHAINS, SIDE = 4, 64
LENGTHS = 50, 100, 200, 400, 800, 1600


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
    """R-hat and effective samples after so many plain sweeps, from the default's steered start."""
    rows = [["model", *map(str, LENGTHS), "mean error at the end"]]
    for name, model in _models():
        generator, steered = seeded(), int(model.usual_sweeps * model.usual_steer)
        start = model.sample(SIDE, samples=CHAINS, sweeps=steered, steer=1, generator=generator)
        sweeps = Sweeps(GibbsSampler(model, start, generator=generator), LENGTHS[-1]).run()
        energies = torch.stack(sweeps.energies, 1)
        found = [mixing(energies[:, length // 2 : length]) for length in LENGTHS]
        cells = [
            "{0}{1.r_hat:.2f}, {1.effective_samples:.0f}{0}".format("**" * each.is_good, each)
            for each in found
        ]
        errors = [float(model.errors(each).mean()) for each in (sweeps.pictures(), start)]
        rows.append([name, *cells, "{:.3f}, from {:.3f}".format(*errors)])
    return rows
