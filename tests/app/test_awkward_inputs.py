"""Ordinary files that could end in a wrong picture."""

import csv
import resource
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image
from scipy import ndimage
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from texgibbs import example_image, read_image

FRAME = "filters=[intensity,Dx,Dy]", "select=all", "steps=20"
METHODS = {
    "frame": FRAME,
    "csa": ("experiment=csa", "offsets=[[0,1],[1,0]]", "steps=20"),
    "spectral": ("experiment=spectral", "filters=[Dx,Dy]", "steps=5"),
}
EACH_METHOD = pytest.mark.parametrize("words", METHODS.values(), ids=METHODS)
GRAVEL = (example_image()[0, 0, :64, :64] * 255).round().byte().numpy()
DISC = np.hypot(*(np.indices((64, 64)) - 32)) < 28


def mean_bound(words):
    """CSA matches differences alone, so its mean is 5% off, with a deviation of 3.5%."""
    return 0.16 if "experiment=csa" in words else 0.08


def save(pixels, name="a.png"):
    Image.fromarray(pixels).save(name)
    return name


def made(name="synthesis"):
    with Image.open(f"run/{name}.png") as picture:
        return np.array(picture)


def labels(side, values):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(side, side)), 1.5)
    return values[np.digitize(field, np.quantile(field, [0.5, 0.7, 0.9][: len(values) - 1]))]


@EACH_METHOD
def test_a_hot_pixel_is_mended(texgibbs, no_report, words):
    pixels = 360 + 3 * GRAVEL.astype(np.uint16)
    wanted, pixels[9, 9] = pixels.std(), 65535
    assert "1 pixel lies far" in texgibbs(save(pixels), *words, "out=run").err
    assert made().std() == pytest.approx(wanted, rel=0.15)


def test_sparse_dots_stay_and_a_collapse_is_an_error(texgibbs, no_report):
    pixels = GRAVEL // 12
    pixels[::10, ::10] = 255
    assert "far" not in texgibbs(save(pixels), *METHODS["csa"], "out=run").err
    assert (made("exemplar") == 255).sum() == 49
    pixels = 360 + GRAVEL.astype(np.uint16)
    pixels[9, 9] = 65535
    assert "falls on one" in texgibbs(save(pixels), *METHODS["csa"], "robust=false", fails=True).err


@EACH_METHOD
@pytest.mark.parametrize("values", [np.array([0, 60, 100, 255], "u1"), np.array([0, 1, 900], "u2")])
def test_few_values_are_kept_in_their_own_depth(texgibbs, no_report, words, values):
    assert "experiment=phases" in texgibbs(save(labels(48, values)), *words, "out=run").err
    assert made().dtype == values.dtype
    assert np.array_equal(np.unique(made()), values)


def test_shrunk_labels_keep_their_values_and_shares(texgibbs, no_report):
    pixels = labels(150, np.array([0, 127, 254], "u1"))
    texgibbs(save(pixels), *FRAME, "shrink=3", "out=run")
    (wanted, before), (got, after) = (
        np.unique(e, return_counts=True) for e in (pixels, made("exemplar"))
    )
    assert np.array_equal(got, wanted)
    np.testing.assert_allclose(after * 9, before, rtol=0.02)


def test_previews_of_a_narrow_range_are_stretched(texgibbs):
    texgibbs(save(labels(48, np.array([0, 1, 2], "u1"))), *FRAME, "out=run")
    assert (read_image("run/report.png")[..., 100:400, 200:500] - 0.5).abs().lt(
        0.1
    ).float().mean() > 0.1
    Path("seen.png").write_bytes(
        EventAccumulator("run").Reload().Images("samples")[-1].encoded_image_string
    )
    assert read_image("seen.png").max() == 1


def test_uneven_light_is_noted_and_flattened(texgibbs, no_report):
    colour = (example_image("grass")[0, 0, :96, :96, None] * torch.tensor([255, 200, 120])).numpy()
    words = *METHODS["spectral"], "out=run", "overwrite=true"
    assert "flatten" not in texgibbs(save(colour.astype("u1")), *words).err
    name = save((colour * np.linspace(0.3, 1, 96)[:, None]).astype("u1"))
    assert "flatten=true" in texgibbs(name, *words).err
    texgibbs(name, *words, "flatten=true")
    left, right = made("exemplar")[:, :24], made("exemplar")[:, -24:]
    np.testing.assert_allclose(left.mean((0, 1)), right.mean((0, 1)), rtol=0.06)
    np.testing.assert_allclose(left.std((0, 1)), right.std((0, 1)), rtol=0.2)


@EACH_METHOD
def test_hidden_colours_change_nothing(texgibbs, no_report, words):
    results = []
    for hidden in 0, 255:
        name = save(np.dstack([np.where(DISC, GRAVEL, hidden), 255 * DISC]).astype("u1"))
        texgibbs(name, *words, "out=run", "overwrite=true")
        results.append(made())
    assert np.array_equal(*results)
    assert results[0].mean() == pytest.approx(GRAVEL[DISC].mean(), rel=mean_bound(words))


def test_ink_in_alpha_is_the_picture(texgibbs, no_report):
    ink = labels(48, np.array([0, 255], "u1"))
    texgibbs(save(np.dstack([0 * ink] * 3 + [ink])), *FRAME, "out=run")
    assert np.array_equal(made("exemplar"), 255 - ink)


def test_an_erased_hole_is_filled_and_an_inverted_mask_is_named(texgibbs, no_report):
    hole = np.pad(np.ones((16, 16), bool), 24)
    name = save(np.dstack([GRAVEL * ~hole, 255 * ~hole]).astype("u1"))
    texgibbs(name, *METHODS["spectral"], f"mask={name}", "out=run")
    assert np.array_equal(made()[~hole], GRAVEL[~hole])
    assert made()[hole].std() == pytest.approx(GRAVEL.std(), rel=0.2)
    words = save(GRAVEL * ~hole), *METHODS["spectral"], f"mask={save(~hole, 'm.png')}"
    assert "inverted" in texgibbs(*words, fails=True).err


def test_queries_of_any_depth_find_their_class_and_a_stranger_is_flagged(texgibbs):
    for folder in "classes", "queries":
        Path(folder).mkdir()
        Path(folder, ".DS_Store").touch()
    for name in "brick", "grass", "gravel":
        pixels = (example_image(name)[0, 0] * 255).round().numpy().astype("u2")
        save(pixels[:96, :128].astype("u1"), f"classes/{name}.png")
        save(16 * pixels[150:214, :64], f"queries/{name}.12.png")
        save((0.6 * pixels[150:214, 64:128]).astype("u1"), f"queries/{name}.dark.png")
    save((255 * (np.indices((64, 64)).sum(0) % 6 < 3)).astype("u1"), "queries/stripes.png")
    run = texgibbs("queries", "experiment=classify", "classes=classes", "holdout=0", "out=run")
    assert "DS_Store" not in run.err
    assert [Path(each).name for each in run.metrics["far"]] == ["stripes.png"]
    *rows, _ = csv.DictReader(Path("run/predictions.csv").read_text("utf-8-sig").splitlines())
    assert all(Path(row["image"]).name.startswith(row["label"] + ".") for row in rows)


@pytest.mark.parametrize("layout", ["contig", "separate"])
def test_a_tiff_of_five_channels_gives_its_first(texgibbs, no_report, layout):
    pixels = np.stack([GRAVEL, *[GRAVEL.T] * 4], -1 if layout == "contig" else 0)
    tifffile.imwrite("a.tif", pixels, photometric="minisblack", planarconfig=layout)
    assert "5 channels" in texgibbs("a.tif", *METHODS["spectral"], "out=run").err
    assert np.array_equal(made("exemplar"), GRAVEL)


def test_limits_on_memory_end_in_one_line(texgibbs, monkeypatch):
    words = save(GRAVEL), *METHODS["spectral"]
    with monkeypatch.context() as patch:
        patch.setattr(resource, "getrlimit", lambda _: (10**9, 10**9))
        assert "would need about" in texgibbs(*words, "size=4000", fails=True).err
    monkeypatch.setattr(
        "texgibbs.matching.marginal.solver.random_phase_noise",
        lambda *_: torch.empty(2**60, dtype=torch.uint8),
    )
    assert "out of memory" in texgibbs(*words, fails=True).err


@EACH_METHOD
def test_ignored_and_missing_pixels_change_nothing(texgibbs, no_report, words):
    plug, outside = save(GRAVEL * DISC), save(~DISC, "outside.png")
    assert "ignore=border" in texgibbs(plug, *words, "out=run").err
    tifffile.imwrite("nan.tif", np.where(DISC, GRAVEL / np.float32(255), np.nan))
    no_data = [(42113, "s", 0, "-9999")]
    tifffile.imwrite("none.tif", np.where(DISC, GRAVEL / 255, -9999), extratags=no_data)
    results = []
    for given in [plug, f"ignore={outside}"], ["nan.tif"], ["none.tif"]:
        texgibbs(*given, *words, "out=run", "overwrite=true")
        results.append(made())
    assert all(np.array_equal(each, results[0]) for each in results)
    assert results[0].mean() == pytest.approx(GRAVEL[DISC].mean(), rel=mean_bound(words))


def test_a_map_keeps_its_fourth_channel_and_may_be_flat(texgibbs, no_report):
    packed = save(np.dstack([GRAVEL, GRAVEL.T, 255 - GRAVEL, GRAVEL // 2]), "packed.png")
    flat = save(np.full((64, 64, 3), [128, 128, 255], "u1"), "flat.png")
    words = "experiment=spectral", f"maps=[{packed},{flat}]", "learned=false", "size=32"
    texgibbs(save(GRAVEL), *words, "out=fit")
    assert texgibbs("model=fit/model.pt", "size=48", "out=run").metrics["converged"]
    assert np.corrcoef(made("synthesis_packed")[..., 3].flat, made().flat)[0, 1] > 0.95
    assert (made("synthesis_flat") == [128, 128, 255]).all()


@pytest.mark.parametrize("words", [["flatten=true"], ["levels=4", "joint=false"]])
def test_nothing_outside_a_hole_changes(texgibbs, no_report, words):
    lit = (GRAVEL[:64, :64] * np.linspace(60, 250, 64)).astype("u2")
    hole = np.hypot(*(np.indices(lit.shape) - [[[32]], [[13]]])) < 10
    Image.fromarray(lit).save("lit.png")
    Image.fromarray(hole).save("hole.png")
    texgibbs("lit.png", "experiment=spectral", "mask=hole.png", "steps=2", *words, "out=run")
    made = np.asarray(Image.open("run/synthesis.png"))
    assert np.array_equal(made[~hole], lit[~hole])
    if "flatten=true" in words:
        assert made[hole].mean() == pytest.approx(lit[hole].mean(), rel=0.15)


@pytest.mark.parametrize("text", ["", "# size: 64\n", "---\n"])
def test_an_empty_config_is_refused(texgibbs, text):
    Path("empty.yaml").write_text(text)
    assert "holds no settings" in texgibbs("config=empty.yaml", fails=True).err
