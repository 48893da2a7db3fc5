import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

from texgibbs import example_image, read_image, write_image
from texgibbs.methods import ising


def test_potts_labels_a_picture_in_its_own_values(texgibbs):
    truth = (np.arange(40) >= 18)[:, None].repeat(40, 1)
    noisy = 80 + 80 * truth + np.random.default_rng(0).normal(0, 25, truth.shape)
    Image.fromarray(noisy.clip(0, 255).astype(np.uint8)).save("noisy.png")
    words = "model=potts", "observed=noisy.png", "greys=[80,160]", "samples=2", "out=run"
    metrics = texgibbs("experiment=sample", *words).metrics
    assert metrics["noise"] == pytest.approx(25, rel=0.15)
    assert (metrics["steered_sweeps"], metrics["plain_sweeps"]) == (0, 200)
    assert (np.array(Image.open("run/labels.png")) == truth).mean() > 0.99
    assert np.abs(tifffile.imread("run/mean.tif") - 80 - 80 * truth).mean() < 2
    assert tifffile.imread("run/deviation.tif")[17:19].mean() > 1


def test_a_table_of_likelihoods_prefers_the_right_model(texgibbs):
    ising(0.0).save("=coin.pt")
    Image.fromarray(np.kron(np.eye(4, dtype=np.uint8), np.full((8, 8), 255, np.uint8))).save(
        "a.png"
    )
    words = "experiment=likelihood", "a.png", "model=['=coin.pt',ising]", "size=16", "sweeps=100"
    metrics = texgibbs(*words, "out=run").metrics
    coin, field = metrics["table"]
    assert metrics["bits_per_pixel"] == pytest.approx([1, 1], abs=1e-4)
    assert field["upper"] < 0.5 * coin["lower"]
    assert len(list(csv.reader(Path("run/likelihood.csv").read_text().splitlines()))) == 3


def test_a_picture_on_another_scale_is_not_restored_as_if_it_fitted(texgibbs, picture, gravel):
    texgibbs(picture, "filters=[intensity,Dx]", "steps=5", "size=16", "out=fit")
    write_image(gravel[..., :24, :24] / 16, "dark.png", bits=16)
    run = texgibbs(
        "experiment=sample", "model=fit/model.pt", "observed=dark.png", "sweeps=4", "out=a"
    )
    assert not run.metrics["converged"] and "12 bits" in run.out and "zoom" not in run.out


def test_a_colour_photograph_is_sampled_and_filled_in_colour(texgibbs, no_report):
    write_image(example_image("tissue")[..., :64, :64], "in.png")
    hole = torch.nn.functional.pad(torch.ones(10, 10), (27,) * 4).bool()
    write_image(hole.float(), "hole.png")
    texgibbs("in.png", "select=5", "steps=20", "size=32", "out=fit")
    texgibbs("model=fit/model.pt", "size=16", "colour=false", "guide=null", "out=grey")
    texgibbs("model=fit/model.pt", "observed=in.png", "mask=hole.png", "sweeps=20", "out=fill")
    fit, grey, fill = (read_image(f"{each}/synthesis.png") for each in ("fit", "grey", "fill"))
    given = read_image("in.png")
    torch.testing.assert_close(fit.mean((2, 3)), given.mean((2, 3)), atol=0.05, rtol=0)
    assert grey.shape[1] == 1 and torch.equal(fill[..., ~hole], given[..., ~hole])
    assert not torch.equal(fill, given) and (fill[0, 0] - fill[0, 2])[hole].mean() > 0.1
