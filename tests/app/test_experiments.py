import csv
import inspect
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import torch
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from texgibbs import (
    example_image,
    fit_csa,
    fit_frame,
    fit_spectral,
    read_image,
    read_signal,
    save_model,
    write_image,
)
from texgibbs.app.settings.experiments import EXPERIMENTS
from texgibbs.methods import ising
from texgibbs.perception import TextureClassifier, discriminate, segment

CONFIGS = Path(__file__).parents[2] / "conf" / "experiment"
TINY = {
    "criteria": ["steps=2", "size=16", "filters=fur", "select=3", "shrink=4"],
    "csa_scenarios": ["steps=4", "sweeps=3", "size=32", "select=2"],
    "discrimination": ["draws=2"],
    "entropy": ["counts=[1,2]", "steps=4", "sweeps=2", "chains=1"],
    "fabric": ["steps=5", "size=32"],
    "marginals": ["steps=2", "levels=16"],
    "pulses": ["steps=9"],
    "pursuit": ["steps=8", "size=32", "filters=fur", "select=3"],
    "sines": ["steps=3"],
    "textons": ["steps=8", "variants.crosses.steps=9", "size=32"],
}


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("name", sorted(each.stem for each in (CONFIGS / "paper").iterdir()))
def test_each_papers_experiment_runs_at_a_tiny_setting(texgibbs, name):
    run = texgibbs(f"experiment=paper/{name}", *TINY[name], "out=run")
    assert "no effect" not in run.err
    assert run.metrics["seconds"] > 0
    assert read_image("run/report.png").std() > 0.05


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("frame", fit_frame),
        ("spectral", fit_spectral),
        ("csa", fit_csa),
        ("segment", segment),
        ("discriminate", discriminate),
        ("classify", TextureClassifier),
    ],
)
def test_configs_have_the_librarys_defaults(name, function):
    config, parameters = EXPERIMENTS[name].defaults(name), inspect.signature(function).parameters
    shared = {
        key: config[key]
        for key in set(EXPERIMENTS[name].keys) & parameters.keys() - {"image", "observers"}
    }
    shared = {key: value for key, value in shared.items() if value != []}
    shared.pop("chains", None)  # null leaves it to each method
    if "colour" in shared:  # programs get one channel unless they ask
        assert shared.pop("colour") and not parameters["colour"].default
    assert shared == {key: parameters[key].default for key in shared} != {}


def test_help_lists_every_experiment(texgibbs):
    shown = texgibbs("--help").out
    assert "[IMAGE]" in shown
    assert all(each.stem in shown for each in CONFIGS.rglob("*.yaml"))
    assert all(each.summary in shown for each in EXPERIMENTS.values())


@pytest.mark.parametrize(
    "words", [["experiment=spectral", "steps=3"], ["experiment=csa", "steps=8", "select=3"]]
)
def test_other_methods_leave_models_that_sample(texgibbs, picture, words):
    fit = texgibbs(picture, *words, "out=fit").metrics
    new = texgibbs(
        "experiment=sample", "model=fit/model.pt", "size=[70,80]", "sweeps=2", "out=new"
    ).metrics
    assert fit["errors"].keys() == new["errors"].keys()
    assert fit.get("offsets") == new.get("offsets")
    assert read_image("new/synthesis.png").shape == (1, 1, 70, 80)


def test_a_deep_exemplar_gets_deep_output_and_lossless_forms_agree(texgibbs, gravel):
    deep = (291 + 403 * gravel[0, 0]).round().numpy().astype(np.uint16)
    Image.fromarray(deep).save("a.png")
    np.save("b.npy", deep.astype(">u2"))
    for name in ("a.png", "b.npy"):
        texgibbs(name, "experiment=spectral", "filters=[Dx,Dy]", "steps=3", f"out={name[0]}")
    assert Path("a/synthesis.png").read_bytes() == Path("b/synthesis.png").read_bytes()
    with Image.open("a/synthesis.png") as made:
        assert np.array_equal(np.sort(made, None), np.sort(deep, None))
    texgibbs("a.png", "filters=[intensity]", "steps=2", "out=frame")
    assert len(read_image("frame/exemplar.png").unique()) == 12


def test_a_mask_fills_its_hole_alone(texgibbs, picture):
    mask = torch.zeros(64, 64)
    mask[10:20, 5:30] = 1
    write_image(mask, "mask.png")
    texgibbs(
        picture, "experiment=spectral", "mask=mask.png", "filters=[Dx,Dy]", "steps=3", "out=run"
    )
    changed = (read_image("run/synthesis.png") != read_image(picture))[0, 0]
    assert changed[mask == 1].float().mean() > 0.9
    assert not changed[mask == 0].any()


def test_a_signal_comes_back_in_its_own_units(texgibbs):
    Path("wave.csv").write_text(
        "mV\n" + "\n".join(["-2,5", "4,0", "4,0"] * 30), encoding="utf-8-sig"
    )
    texgibbs("wave.csv", "steps=20", "select=3", "out=fit")
    texgibbs("experiment=sample", "model=fit/model.pt", "size=500", "sweeps=4", "out=new")
    signal = read_signal("new/synthesis.csv")
    assert len(signal) == 500
    assert signal.unique().tolist() == [-2.5, 4]


def test_a_design_needs_no_exemplar(texgibbs):
    run = texgibbs(
        "experiment=design", "targets=[{moments:[0,2]}]", "levels=16", "steps=150", "out=run"
    )
    assert run.metrics["moments"]["Dx"] == pytest.approx([0, 2], abs=0.2)


def test_fields_with_no_target_sample_and_blend(texgibbs):
    save_model(ising(0.1, -1), "dark.pt")
    save_model(ising(0.1, 1), "light.pt")
    assert (
        "errors"
        not in texgibbs(
            "experiment=sample", "model=dark.pt", "size=16", "sweeps=3", "out=one"
        ).metrics
    )
    texgibbs(
        "experiment=blend",
        "model=dark.pt",
        "other=light.pt",
        "size=[32,64]",
        "sweeps=3",
        "out=both",
    )
    columns = read_image("both/synthesis.png").mean((0, 1, 2))
    assert columns[:6].mean() < 0.2 < 0.8 < columns[28:36].mean()


def test_a_sketch_leaves_its_drawings_and_a_model(texgibbs, picture):
    words = "atoms=40", "select=4", "share=0.05", "posterior=metropolis", "steps=2"
    metrics = texgibbs(picture, "experiment=sketch", *words, "out=run").metrics
    image, painted = read_image(picture), read_image("run/reconstruction.png")
    assert metrics["explained"] == pytest.approx(
        1 - float((image - painted).square().mean() / image.var()), abs=0.01
    )
    assert (
        len(table("run/sketch.csv")) - 1
        == metrics["atoms"]
        == len(ElementTree.parse("run/sketch.svg").getroot()) - 1
    )
    assert {"residual", "log-likelihood"} <= set(EventAccumulator("run").Reload().Tags()["scalars"])
    texgibbs("experiment=sample", "model=run/model.pt", "size=[30,50]", "out=new")
    assert (
        read_image("new/sampled_sketch.png").shape
        == read_image("new/synthesis.png").shape
        == (1, 1, 30, 50)
    )


def test_discriminate_and_segment_run_on_their_examples(texgibbs):
    assert texgibbs("experiment=discriminate", "out=pair").metrics["score"] > 0.03
    texgibbs("experiment=segment", "out=parts")
    labels = read_image("parts/labels.png")[0, 0]
    assert len({float(labels[128, x]) for x in (20, 128, 236)}) == len(labels.unique()) == 3
    y, x = torch.meshgrid(*[torch.arange(256) - 128] * 2, indexing="ij")
    truth = torch.where(x * x + y * y < 70**2, 128, torch.where(x < 0, 20, 236))
    assert (labels == labels[128][truth]).float().mean() > 0.95


def test_classes_come_from_files_and_folders_and_names_stay_text(texgibbs):
    write_image(example_image("brick")[..., :96, :96], "known/=1+1 $\\x$.PNG")
    write_image(example_image("grass")[..., :96, :96], "known/grass/a.png")
    write_image(example_image("brick")[..., 150:, 150:], "new.png")
    Path("known/notes.txt").write_text("not a picture")
    run = texgibbs("new.png", "experiment=classify", "classes=known", "out=run")
    assert "notes.txt is not an image" in run.err
    assert run.metrics["accuracy"] == 1
    assert table("run/predictions.csv")[1][1] == table("run/confusion.csv")[0][1] == "'=1+1 $\\x$"
    assert (
        "fewer than two"
        in texgibbs("experiment=classify", "classes=known/grass", "out=no", fails=True).err
    )
