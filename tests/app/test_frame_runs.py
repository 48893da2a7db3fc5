from pathlib import Path

import pytest
import torch
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import (
    parse_experiment_plugin_data,
    parse_session_start_info_plugin_data,
)

from texgibbs import load_model, native, read_image, save_model, write_image
from texgibbs.methods import ising

QUICK = ["filters=[intensity,Dx,Dy,'LoG(1)']", "select=3", "steps=30"]


def test_a_run_leaves_its_results_and_its_model_samples_alone(texgibbs, picture):
    run = texgibbs(picture, *QUICK, "samples=2", "animation=true", "out=fit")
    names = {"exemplar.png", "synthesis.png", "synthesis_1.png", "synthesis.gif", "report.png"}
    assert names <= {each.name for each in Path("fit").iterdir()}
    assert yaml.safe_load(Path("fit/config.yaml").read_text())["steps"] == 30
    model = load_model("fit/model.pt")
    errors = model.errors(read_image("fit/synthesis.png"))[0].tolist()
    assert run.metrics["errors"] == dict(zip(model.bank.names, errors, strict=True))
    assert run.metrics["backend"] == "native"
    assert len(read_image("fit/exemplar.png").unique()) <= 12

    tags = EventAccumulator("fit").Reload().Tags()
    assert {"error/intensity", "energy per pixel", "flip rate"} <= set(tags["scalars"])
    assert {"potentials/Dx", "histograms/Dx/observed"} <= set(tags["histograms"])
    assert {"samples", "report"} <= set(tags["images"])

    Path(picture).unlink()
    texgibbs("experiment=sample", "model=fit/model.pt", "size=[21,50]", "sweeps=7", "out=new")
    assert read_image("new/synthesis.png").shape == (1, 1, 21, 50)
    assert len(EventAccumulator("new").Reload().Scalars("flip rate")) == 7


def test_learned_filters_are_shown_and_a_sample_that_drifts_says_so(texgibbs):
    texgibbs("example=grass", "select=11", "size=64", "out=fit")
    events = EventAccumulator("fit").Reload()
    assert len(events.Images("filters and their gains")) == len(events.Scalars("gain")) == 2
    words = "experiment=sample", "size=96", "sweeps=20", "tolerance=0.16"
    good = texgibbs(*words, "model=fit/model.pt", "out=good")
    assert good.metrics["converged"] and good.metrics["steered_sweeps"] == 0
    assert "began at a Gaussian picture" in good.out
    texgibbs("model=fit/model.pt", "start=good/synthesis.png", "sweeps=0", "out=same")
    assert torch.equal(read_image("same/synthesis.png"), read_image("good/synthesis.png"))
    model = load_model("fit/model.pt")
    model.potentials.data *= 0.3
    save_model(model, "hot.pt")
    bad = texgibbs(*words, "model=hot.pt", "out=bad")
    assert not bad.metrics["converged"] and "has drifted" in bad.out


def test_a_run_that_stops_at_its_cap_says_so(texgibbs):
    run = texgibbs("filters=fur", "steps=2", "size=32", "out=fit")
    assert "stopped at its cap" in run.out
    assert run.metrics["converged"] is False


def test_a_large_photograph_is_shrunk_and_the_run_says_so(texgibbs, gravel):
    write_image(gravel.repeat(1, 1, 12, 16), "large.jpg")
    run = texgibbs("large.jpg", *QUICK, "out=fit")
    assert "384×512" in run.err
    assert "Size 128×128" in run.out


def test_the_slow_path_is_announced_once(texgibbs, picture, monkeypatch):
    monkeypatch.setattr(native, "_module", None)
    run = texgibbs(picture, "filters=[intensity,Dx]", "steps=4", "out=fit")
    assert run.err.count("slow torch path") == 1
    assert run.metrics["backend"] == "torch"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.png"], "no image at"),
        (["text.png"], "not an image"),
        (["flat.png"], "flat"),
        (["tiny.png"], "smaller than the filters"),
        (["in.png", "flat.png"], "one image"),
        (["levles=8"], "no key 'levles'"),
        (["levels=300"], "from 2 to 256"),
        (["seed=1,2"], "-m"),
        (["device=cuda:99"], "no device"),
        (["backend=quick"], "no backend"),
        (["experiment=frames"], "--help"),
        (["experiment=sample"], "model="),
        (["experiment=sample", "model=in.png"], "not a texgibbs model"),
    ],
)
def test_a_mistake_gets_a_short_error_and_leaves_nothing(texgibbs, picture, gravel, words, message):
    Path("text.png").write_text("not a picture")
    write_image(torch.full((64, 64), 0.5), "flat.png")
    write_image(gravel[..., :9, :9], "tiny.png")
    assert message in texgibbs(*words, "out=fit", fails=True).err
    assert not Path("fit").exists()


@pytest.mark.usefixtures("no_report")
def test_a_run_says_which_sweeps_were_plain_and_whether_they_mixed(texgibbs, picture):
    fit = texgibbs(picture, "filters=[intensity,Dx]", "select=all", "steps=9", "out=fit")
    assert (fit.metrics["steered_sweeps"], fit.metrics["plain_sweeps"]) == (9, 0)
    assert "no exact sample" in fit.out
    words = "experiment=sample", "samples=3", "size=24"
    short = texgibbs(*words, "model=fit/model.pt", "sweeps=20", "batch=2", "out=short")
    assert (short.metrics["steered_sweeps"], short.metrics["plain_sweeps"]) == (10, 10)
    assert "first 10 sweeps were steered" in short.out
    assert not short.metrics["mixed"] and "not been shown to mix" in short.err
    save_model(ising(0.1), "hot.pt")
    long = texgibbs(*words, "model=hot.pt", "sweeps=auto", "out=long")
    assert long.metrics["mixed"] and long.metrics["r_hat"] < 1.01 and "mix" not in long.err


@pytest.mark.usefixtures("no_report")
def test_all_experiments_declare_the_same_hparams_columns(texgibbs, picture):
    texgibbs(picture, "filters=[Dx]", "steps=2", "out=a")
    texgibbs("experiment=design", "steps=2", "levels=16", "out=b")
    first, second = (EventAccumulator(each).Reload().PluginTagToContent("hparams") for each in "ab")
    assert first["_hparams_/experiment"] == second["_hparams_/experiment"]
    declared = parse_experiment_plugin_data(first["_hparams_/experiment"])
    assert {"experiment", "targets", "criterion"} <= {each.name for each in declared.hparam_infos}
    row = parse_session_start_info_plugin_data(second["_hparams_/session_start_info"]).hparams
    assert (row["experiment"].string_value, row["levels"].number_value) == ("design", 16)
    assert "example" not in row
