"""Each method on photographs, judged by a network that texgibbs itself never uses."""

import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from claims import seeded
from inference import NOISE
from PIL import Image
from runs import RUNS, files_in, folder_of, metrics_of, side_by_side
from scipy import stats
from skimage.feature import local_binary_pattern
from skimage.util import view_as_blocks
from tables import Table
from torch import Tensor
from torch.nn import functional

import texgibbs
from texgibbs.methods.energy import network

TUNED = "D24", "D93", "fabric8", "fur", "nuts", "reptile"
BLOCKS = (0, 2), (5, 7), (10, 12, 14), (17, 19, 21), (24, 26, 28)  # VGG-16's convolutions
METHODS = {
    "`frame`: the fit's picture": "",
    "a sample of it": "model={} seed=1",
    "the same after 1,000 more plain sweeps": "model={} seed=1 sweeps=1030",
    "200 sweeps from white noise": "model={} seed=1 start=noise sweeps=200",
    "a sample of `frame guide=null`": "guide=null; model={} seed=1",
    "`frame filters=frame`": "filters=frame",
    "`csa`": "experiment=csa",
    "`spectral`": "experiment=spectral",
}


@cache
def _weights(data: Path) -> dict[str, Tensor]:
    return torch.load(*files_in(data, "vgg16*.pth"), weights_only=True)


def _grams(data: Path, path: Path) -> list[Tensor]:
    means, deviations = torch.tensor([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])[
        ..., None, None
    ]
    maps, found = (texgibbs.read_image(path) - means) / deviations, []
    for block in BLOCKS:
        for layer in block:
            taps = (_weights(data)[f"features.{layer}.{each}"] for each in ("weight", "bias"))
            maps = functional.conv2d(maps, *taps, padding=1).relu()
        found.append(torch.einsum("bchw,bdhw->cd", maps, maps) / maps.shape[2:].numel())
        maps = functional.max_pool2d(maps, 2)
    return found


def _measured(data: Path, words: str, path: Path) -> tuple[float, float, bool]:
    run: tuple = words, path
    if "model" in words:
        fit, _, words = words.rpartition(";")
        run = (words.format(f"{folder_of(fit, path).name}/model.pt") + " size=128",)
    gram = _gram(data, path, texgibbs.read_image(folder_of(*run) / "synthesis.png"))
    return gram, metrics_of(*run)["mean_error"], metrics_of(*run)["converged"]


def textures(data: Path) -> Table:
    """Each cell has the mean over the tuning half, and that over the other."""
    paths = files_in(data, "grey/*.png")
    tuned = np.array([each.stem in TUNED for each in paths])
    rows = [["", "gram", "mean error", f"converged, of {len(paths)}"]]
    for name, words in METHODS.items():
        *figures, converged = np.array(side_by_side(partial(_measured, data, words), paths)).T
        halves = [f"{each[tuned].mean():.3f}, {each[~tuned].mean():.3f}" for each in figures]
        rows.append([name, *halves, f"{converged.sum():.0f}"])
    return rows


def _grams_of(data: Path, folder: str, runs: dict[str, str]) -> Table:
    paths = files_in(data, f"{folder}/*.png")
    rows = [["", *(each.stem for each in paths), "mean"]]
    for name, words in runs.items():
        grams = [each[0] for each in side_by_side(partial(_measured, data, words), paths)]
        rows.append([name, *(f"{each:.3f}" for each in (*grams, np.mean(grams)))])
    return rows


def colour(data: Path) -> Table:
    """The gram of each Gibbs model's picture, on colour photographs."""
    return _grams_of(data, "colour", {"`frame`": "", "`csa`": "experiment=csa"})


def objects(data: Path) -> Table:
    """The gram on colour photographs of objects."""
    return _grams_of(data, "objects", {"`spectral`": "experiment=spectral", "`frame`": "size=200"})


def _gram(data: Path, exemplar: Path, image: Tensor) -> float:
    with tempfile.TemporaryDirectory() as folder:
        texgibbs.write_image(image, file := Path(folder, "made.png"))
        pairs = zip(_grams(data, exemplar), _grams(data, file), strict=True)
    return float(np.mean([float((a - b).norm() / a.norm()) for a, b in pairs]))


def scores(data: Path) -> Table:
    """The mean rank correlation of the score with the gram, among six methods' pictures."""

    def correlation(path: Path) -> float:
        exemplar, generator = texgibbs.read_image(path), seeded()
        runs = [folder_of(each, path) for each in METHODS.values() if "model" not in each]
        images = [texgibbs.read_image(each / "synthesis.png") for each in runs]
        model = texgibbs.load_model(runs[0] / "model.pt")
        images.append(model.sample(128, sweeps=0, generator=generator))
        images.append(texgibbs.fit_spectral(exemplar, "liu_wang", generator=generator).images)
        grams = [_gram(data, path, each) for each in images]
        return stats.spearmanr(texgibbs.score(exemplar, torch.cat(images)), grams).statistic

    grey, crops = files_in(data, "grey/*.png"), []
    RUNS.mkdir(parents=True, exist_ok=True)
    for path in files_in(data, "classes/*.png"):
        if path.stem not in [each.stem for each in grey]:
            crops.append(RUNS / path.name)
            texgibbs.write_image(texgibbs.read_image(path)[..., :128, :128], crops[-1])
    halves = ([each for each in grey if (each.stem in TUNED) == tuned] for tuned in (True, False))
    means = [np.mean(side_by_side(correlation, paths)) for paths in (*halves, crops)]
    return [["tuning half", "other half", "ten other classes"], [f"{each:.2f}" for each in means]]


def networks(data: Path) -> Table:
    """The tutorial's network and the soft prior, on a part of each built-in photograph."""

    def row(name: str) -> list[str]:
        exemplar, generator = texgibbs.example_image(name)[..., :128, :128], seeded()
        model = texgibbs.fit_energy(exemplar, energies[name], generator=generator).model
        frame = texgibbs.fit_frame(exemplar, generator=generator)
        made = (model.sample(128, sweeps=each, generator=generator) for each in (0, None))
        texgibbs.write_image(exemplar, path := RUNS / f"{name}.png")
        grams = [f"{_gram(data, path, each):.3f}" for each in (*made, frame.images)]

        truth, prior = texgibbs.example_image(name)[..., 128:, :128], frame.model.soft()
        noisy = truth + NOISE * torch.randn(truth.shape, generator=generator)
        optimiser = torch.optim.Adam([estimate := noisy.clone().requires_grad_()], 0.01)
        for _ in range(60):
            optimiser.zero_grad()
            (prior(estimate) + (estimate - noisy).square().sum() / (2 * NOISE**2)).backward()
            optimiser.step()
        return [name, *grams, f"{-10 * (estimate.detach() - truth).square().mean().log10():.1f} dB"]

    torch.manual_seed(0)
    energies = {name: texgibbs.LocalEnergy(network()) for name in ("gravel", "grass", "brick")}
    head = ["", "the Gaussian start", "the network", "`frame`", "denoised by `soft()`"]
    return [head, *side_by_side(row, energies)]


def _by_binary_patterns(paths: list[Path], radius: int) -> float:
    halves, pictures = [], (np.array(Image.open(each).convert("L")) for each in paths)
    for half in zip(*(np.split(each, 2) for each in pictures), strict=True):
        codes = np.stack([local_binary_pattern(each, 8, radius, "nri_uniform") for each in half])
        tiles = view_as_blocks(codes.astype(int), (1, 32, 32)).reshape(-1, 32 * 32)
        halves.append(np.stack([np.bincount(each, minlength=59) for each in tiles]))
    known, asked = halves[0][None], halves[1][:, None]
    nearest = ((known - asked) ** 2 / (known + asked + 1e-9)).sum(2).argmin(1)
    labels = np.arange(len(paths)).repeat(len(nearest) // len(paths))
    return float(np.mean(labels[nearest] == labels))


def classes(data: Path) -> Table:
    """The accuracy on the bottom halves' tiles, beside that of local binary patterns."""
    paths = files_in(data, "classes/*.png")
    ours = metrics_of(f"experiment=classify classes='{paths[0].parent.absolute()}'")["accuracy"]
    other = max(_by_binary_patterns(paths, radius) for radius in (1, 2, 3))
    head = ["`classify`", "local binary patterns, at their best radius"]
    return [head, [f"{ours:.1%}", f"{other:.1%}"]]
