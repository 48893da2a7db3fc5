"""Sweeps that end in a study, the score, and a user's own package."""

import csv
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from stopping import signal_at
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.backend.event_processing.event_multiplexer import EventMultiplexer
from truth import seeded

from texgibbs import InputError, example_image, load_model, read_image, score, write_image
from texgibbs.app import cli

pytestmark = pytest.mark.usefixtures("no_report")
SMALL = "filters=[Dx,Dy]", "select=2", "steps=3", "size=32"
PACKAGE = """
from pathlib import Path
from torch import nn
import texgibbs
from texgibbs.app.runs.job import Outcome

def network(width=2):
    return nn.Sequential(nn.Conv2d(1, width, 2), nn.Tanh(), nn.Conv2d(width, 1, 1))

class Logger(texgibbs.Observer):
    def __init__(self, file):
        self.file = Path(file)

    def end(self, loop):
        self.file.write_text(loop.name)

def brightness(job):
    picture = job.config["gain"] * job.inputs.exemplar()
    job.outputs.image(picture, "dim.png")
    return Outcome({"brightness": float(picture.mean())}, ["Dimmed."])
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/__init__.py").write_text(PACKAGE)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("mine", None)


@pytest.fixture
def returned(monkeypatch):
    values, launch = [], cli.launch
    monkeypatch.setattr(cli, "launch", lambda *given: values.append(launch(*given)) or values[-1])
    return values


def study(folder="study"):
    with Path(folder, "study.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_score_orders_pictures_and_sees_colour():
    tissue = example_image("tissue")[..., :128, :128]
    shuffled = tissue.flatten(2)[..., torch.randperm(128**2, generator=seeded())].view_as(tissue)
    made = [tissue, tissue.roll((40, 9), (2, 3)), tissue.flip(1), shuffled]
    copy, shifted, *wrong = score(tissue, torch.cat(made))
    assert copy == 0 < shifted < min(wrong) / 4
    assert score(tissue, tissue.mean(1, keepdim=True)) > 4 * shifted
    with pytest.raises(InputError, match="14×14"):
        score(tissue, tissue[..., :13, :13])


def test_a_sweep_ends_with_a_study_of_the_same_score(texgibbs, picture, returned):
    words = "-m", picture, *SMALL, "experiment=frame,spectral,csa", "seed=0,1", "out=study"
    assert "score_deviation" in texgibbs(*words).out
    rows = study()
    wanted = [
        float(score(read_image(picture), read_image(f"study/{k}/synthesis.png"))) for k in range(6)
    ]
    assert [row["experiment"] for row in rows[::2]] == ["frame", "spectral", "csa"]
    assert [float(row["score"]) for row in rows] == pytest.approx(wanted, rel=1e-5)
    assert float(rows[3]["score_mean"]) == pytest.approx(np.mean(wanted[2:4]), rel=1e-5)
    assert float(rows[3]["score_deviation"]) == pytest.approx(np.std(wanted[2:4], ddof=1), rel=1e-3)
    runs = EventMultiplexer().AddRunsFromDirectory("study").Reload()
    assert len(runs.Runs()) == 6
    curve = runs.Scalars("5/experiment=csa,seed=1", "score")
    assert len(curve) > 1 and curve[-1].value == pytest.approx(wanted[5])
    texgibbs(*words, "objective=seconds")
    assert returned == pytest.approx(wanted + [float(row["seconds"]) for row in rows], rel=1e-5)


def test_failed_and_unfinished_jobs_show_and_text_stays_text(texgibbs, picture):
    shutil.copy(picture, name := "=$a^b$.png")
    texgibbs("-m", *SMALL, f"image='{name}',gone.png,{picture}", "out=study", fails=None)
    Path("study/2/metrics.json").unlink()
    Path("study/study.png").unlink()
    assert name in texgibbs("--study", "study").out
    rows = study()
    assert [row["status"] for row in rows] == ["finished", "failed", "unfinished"]
    assert [row["image"] for row in rows] == [f"'{name}", "gone.png", picture]
    assert "no image at" in rows[1]["error"] and read_image("study/study.png").std() > 0.05
    assert "no jobs" in texgibbs("--study", "study/0", fails=True).err


def test_a_wrong_objective_is_named_before_the_work(texgibbs, picture):
    assert "Did you mean score" in texgibbs(picture, "objective=scroe", "out=run", fails=True).err
    assert not Path("run").exists()


@pytest.mark.parametrize("name", ["frame", "spectral", "csa"])
def test_an_experiments_file_can_be_copied_and_changed(texgibbs, picture, name):
    text = (Path(__file__).parents[2] / f"conf/experiment/{name}.yaml").read_text()
    Path("copy.yaml").write_text(re.sub(r"steps: \w+", "steps: 2", text))
    texgibbs(picture, "config=copy.yaml", *SMALL[:2], "size=16", "out=run")
    assert {f"task: {name}", "steps: 2"} <= set(Path("run/config.yaml").read_text().splitlines())


def test_a_users_energy_is_trained_resumed_and_sampled(texgibbs, picture, mine, monkeypatch):
    network = "energy._target_=mine.network", "energy.width=3"
    words = picture, "experiment=energy", *network, "steps=6", "sweeps=2", "size=16"
    run = texgibbs(*words, "observers=[{_target_:mine.Logger,file:log}]", "out=whole")
    assert Path("log").read_text() == "sampling" and "no effect" not in run.err
    assert (
        run.metrics["score"] > 0
        and len(EventAccumulator("whole").Reload().Scalars("energy gap")) == 6
    )
    signal_at(monkeypatch, {3, 30})
    texgibbs(*words, "out=broken", fails=True)
    texgibbs("resume=broken", fails=True)
    texgibbs("resume=broken")
    assert torch.equal(read_image("whole/synthesis.png"), read_image("broken/synthesis.png"))
    assert "hold no code" in texgibbs("model=whole/model.pt", "out=no", fails=None).err
    assert texgibbs("model=whole/model.pt", *network, "size=20", "sweeps=4", "out=b").metrics[
        "size"
    ] == [20, 20]


def test_a_users_task_and_filters_run(texgibbs, picture, mine, returned):
    run = texgibbs(picture, "task=mine.brightness", "+gain=0.5", "objective=brightness", "out=./a")
    assert returned == [pytest.approx(float(read_image(picture).mean()) / 2)]
    assert "Dimmed." in run.out and "no effect" not in run.err and Path("a/dim.png").exists()
    filters = "filters={_target_:torch.nn.Conv2d,in_channels:1,out_channels:3,kernel_size:2}"
    texgibbs(picture, filters, "select=all", "steps=2", "size=16", "out=b")
    assert [each.shape for each in load_model("b/model.pt").bank.kernels] == [(1, 2, 2)] * 3
    for wrong in "task=mine.absent", "observers=[{_target_:mine.absent}]", "observers=[a]":
        assert wrong.split("=")[0] in texgibbs(picture, wrong, "out=c", fails=True).err
    assert not Path("c").exists()


@pytest.mark.outside
def test_optuna_searches_for_the_best_score(tmp_path, gravel):
    write_image(gravel, tmp_path / "in.png")
    sweeper = "hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.n_jobs=1"
    words = "-m", "in.png", *SMALL, *sweeper, "rate=interval(0.01,1)", "out=study"
    subprocess.run([sys.executable, "-m", "texgibbs", *words], cwd=tmp_path, check=True)
    best = min(study(tmp_path / "study"), key=lambda row: float(row["score"]))
    found = (tmp_path / "study/optimization_results.yaml").read_text()
    metrics = json.loads((tmp_path / "study" / best["job"] / "metrics.json").read_text())
    assert f"rate: {best['rate']}" in found and f"best_value: {metrics['score']}" in found
