"""Runs that are stopped, in every way, end with the image of an unbroken one."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from stopping import signal_at
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from truth import seeded

from texgibbs import load_model, read_image
from texgibbs.app.reports.tensorboard import EventLog
from texgibbs.phases import overlapping_spheres
from texgibbs.phases.reconstruction import finishing

pytestmark = pytest.mark.usefixtures("no_report")

FRAME = ["filters=[intensity,Dx,Dy,Dxx,'LoG(1)']", "select=4", "steps=60", "tolerance=0.001"]
COMMAND = [sys.executable, "-m", "texgibbs"]
ENVIRONMENT = os.environ | {"OMP_NUM_THREADS": "1", "GLOO_SOCKET_IFNAME": "lo"}
FIXTURES = Path(__file__).parents[1] / "fixtures"


def same(first, second, name="synthesis.png"):
    return Path(first, name).read_bytes() == Path(second, name).read_bytes()


def wait_for(path, process):
    deadline = time.monotonic() + 120
    while not list(Path().glob(path)):
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize(
    ("words", "steps"),
    [
        ([*FRAME, "animation=true"], {1, 7, 25, 55}),
        (["select=15", "steps=50", "size=32"], {3, 6, 14, 30}),  # learned filters
        (["experiment=csa", "select=3", "steps=30", "samples=2", "sweeps=9"], {3, 20, 35}),
        (
            ["experiment=spectral", "filters=[Dx,Dy]", "levels=2", "steps=5", "sweeps=30"],
            {2, 5, 9, 28},
        ),
        (["experiment=phases", "levels=2", "size=24", "samples=2"], {5, 60}),
        (["experiment=spectral", "learned=false", "steps=4", "size=32", "novelty=0"], {3, 45, 62}),
        (
            [
                "experiment=sketch",
                "atoms=30",
                "window=20",
                "posterior=metropolis",
                "steps=4",
                "select=4",
                "share=0.05",
                "size=32",
            ],
            {9, 55},
        ),
    ],
)
def test_an_interrupted_run_resumes_to_the_same_image(texgibbs, picture, monkeypatch, words, steps):
    texgibbs(picture, *words, "out=whole")
    signal_at(monkeypatch, steps)
    assert "resume=" in texgibbs(picture, *words, "out=broken", fails=True).err
    for _ in range(len(steps) - 1):
        texgibbs("resume=broken", fails=True)
    texgibbs("resume=broken", "threads=2")
    assert same("whole", "broken")
    assert same("whole", "broken", "model.pt")
    assert "animation=true" not in words or same("whole", "broken", "synthesis.gif")
    whole, broken = (EventAccumulator(each).Reload() for each in ("whole", "broken"))
    tags = {"experiment=sketch": "residual", "learned=false": "joint error"}
    tag = next((tags[word] for word in words if word in tags), "flip rate")
    assert [(e.step, e.value) for e in whole.Scalars(tag)] == [
        (e.step, e.value) for e in broken.Scalars(tag)
    ]


@pytest.mark.outside
def test_a_killed_run_resumes_to_the_same_image(texgibbs, picture):
    words = [picture, *FRAME, "steps=300", "checkpoint_seconds=0.2"]
    texgibbs(*words, "out=whole")
    for arguments, pause in ([*words, "out=broken"], 0.0), (["resume=broken"], 0.2):
        events = len(list(Path().glob("broken/events*")))
        with subprocess.Popen([*COMMAND, *arguments], env=ENVIRONMENT) as process:
            wait_for("broken/checkpoint.pt", process)
            while len(list(Path().glob("broken/events*"))) == events:
                time.sleep(0.01)
            time.sleep(pause)
            process.kill()
        assert not Path("broken/metrics.json").exists()
    texgibbs("resume=broken")
    assert same("whole", "broken")


@pytest.mark.outside
def test_sigterm_ends_a_sweep_that_would_take_minutes(texgibbs, picture):
    texgibbs(picture, "filters=fur", "select=all", "levels=256", "steps=1", "size=8", "out=fit")
    words = (
        "experiment=sample",
        "model=fit/model.pt",
        "size=2000",
        "steer=0",
        "threads=1",
        "out=slow",
    )
    with subprocess.Popen([*COMMAND, *words], env=ENVIRONMENT) as process:
        try:
            wait_for("slow/events*", process)
            process.terminate()
            assert process.wait(60) == 128 + signal.SIGTERM
        finally:
            process.kill()


def test_a_full_disk_leaves_the_last_checkpoint_whole(texgibbs, picture, monkeypatch):
    texgibbs(picture, *FRAME, "out=whole")
    save, count = torch.save, iter(range(10**9))

    def failing(contents, file):
        if next(count) == 5:
            file.write(b"half")
            raise OSError(28, "No space left on device")
        save(contents, file)

    monkeypatch.setattr(torch, "save", failing)
    assert (
        "No space"
        in texgibbs(picture, *FRAME, "checkpoint_seconds=1e-9", "out=broken", fails=True).err
    )
    assert torch.load("broken/checkpoint.pt")["loops"][0]["state"]["step"] == 5
    assert not list(Path("broken").glob(".*"))
    texgibbs("resume=broken")
    assert same("whole", "broken")


def test_resuming_refuses_a_changed_input_and_new_settings(texgibbs, picture, monkeypatch):
    signal_at(monkeypatch, {2}, signal.SIGTERM)
    texgibbs(picture, *FRAME, "out=run", fails=True)
    assert "leave out seed" in texgibbs("resume=run", "seed=4", fails=True).err
    assert "no run" in texgibbs("resume=absent", fails=True).err
    Path(picture).write_bytes(Path(picture).read_bytes() + b" ")
    assert "has changed" in texgibbs("resume=run", fails=True).err


def test_a_version_1_checkpoint_resumes(texgibbs):
    shutil.copytree(FIXTURES / "run_v1", "run")
    texgibbs("resume=run")
    steps = [each.step for each in EventAccumulator("run").Reload().Scalars("flip rate")]
    assert steps == list(range(13, 21))


def test_a_version_2_checkpoint_resumes(texgibbs):
    shutil.copytree(FIXTURES / "run_v2", "run")
    texgibbs("resume=run")
    assert EventAccumulator("run").Reload().Scalars("joint error")[0].step == 13
    assert Path("run/synthesis.png").exists()


@pytest.mark.outside
def test_a_joblib_sweep_gives_each_job_a_folder_and_a_share_of_the_cores(texgibbs, picture):
    texgibbs(picture, *FRAME, "seed=1", "out=alone")
    subprocess.run(
        [*COMMAND, "-m", "+cluster=local", picture, *FRAME, "seed=0,1", "out=sweep"], check=True
    )
    assert same("alone", "sweep/1")
    assert not same("alone", "sweep/0")
    assert json.loads(Path("sweep/0/run.json").read_text())["threads"] == 1
    events = EventAccumulator("sweep/0/seed=0").Reload()
    assert "_hparams_/session_start_info" in events.PluginTagToContent("hparams")


@pytest.mark.outside
def test_a_pre_empted_submitit_job_is_requeued_and_goes_on(texgibbs, picture):
    words = [picture, *FRAME, "steps=300", "checkpoint_seconds=0.2"]
    texgibbs(*words, "out=alone")
    launcher = "-m", "hydra/launcher=submitit_local"
    with subprocess.Popen([*COMMAND, *launcher, *words, "out=sweep"], env=ENVIRONMENT) as process:
        wait_for("sweep/0/checkpoint.pt", process)
        [events] = Path("sweep/0").glob("events*")  # its name holds the task's process number
        os.kill(int(events.name.split(".")[-2]), signal.SIGUSR2)  # the warning that Slurm sends
        assert process.wait(120) == 0
    [log] = Path("sweep/.submitit").glob("*/*log.out")
    assert log.read_text().count("Starting with JobEnvironment") == 2
    assert same("alone", "sweep/0")


def test_the_slurm_config_composes(texgibbs):
    assert "SlurmLauncher" in texgibbs("+cluster=slurm", "--cfg", "hydra").out


def two_ranks(*program):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = "--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={port}"
    return [sys.executable, "-m", "torch.distributed.run", *options, *program]


@pytest.mark.outside
def test_two_ranks_share_the_blocks_and_give_the_picture_of_one_process(texgibbs, monkeypatch):
    monkeypatch.setattr("texgibbs.phases.scans.blocks.MAX_SITES", 70**2)
    Path("small.py").write_text(
        "import runpy, texgibbs.phases.scans.blocks as b\n"
        "b.MAX_SITES = 70**2\n"
        "runpy.run_module('texgibbs', run_name='__main__')"
    )
    truth = overlapping_spheres((1, 144, 144), generator=seeded())[0].numpy()
    np.save("ct.npy", truth.reshape(36, 4, 36, 4).mean((1, 3)))
    words = "experiment=phases", "observed=ct.npy", "zoom=4", "noise=0.05"
    texgibbs(*words, "out=one")
    subprocess.run([*two_ranks("small.py"), *words, "out=two"], env=ENVIRONMENT, check=True)
    assert same("one", "two")
    assert not Path("two/blocks.npy").exists()


@pytest.mark.outside
def test_two_ranks_give_the_posterior_of_one_process(texgibbs, picture):
    words = "experiment=sample", "model=potts", f"observed={picture}", "blur=1", "samples=3"
    texgibbs(*words, "sweeps=9", "out=one")
    command = [*two_ranks("-m", "texgibbs"), *words, "sweeps=9", "out=two"]
    subprocess.run(command, env=ENVIRONMENT, check=True)
    assert same("one", "two", "synthesis_2.png") and same("one", "two", "mean.tif")


@pytest.mark.outside
@pytest.mark.parametrize("keys", [FRAME, ["select=15"]])
def test_two_gloo_ranks_stop_together_and_give_the_fit_of_one_process(texgibbs, picture, keys):
    words = [picture, *keys, "samples=3", "steps=300"]
    texgibbs(*words, "out=one")
    command = two_ranks("-m", "texgibbs")
    with subprocess.Popen([*command, *words, "out=two"], env=ENVIRONMENT) as process:
        wait_for("two/events*", process)
        time.sleep(0.3)
        process.terminate()
        process.wait(60)
    assert Path("two/checkpoint.pt").exists() and not Path("two/metrics.json").exists()
    subprocess.run([*command, "resume=two"], env=ENVIRONMENT, check=True, timeout=120)
    assert all(
        same("one", "two", name) for name in ("synthesis.png", "synthesis_2.png", "model.pt")
    )


@pytest.mark.parametrize("ahead", [0, 3600])
def test_curves_survive_whatever_the_first_event_file_was_called(
    texgibbs, picture, monkeypatch, ahead
):
    """Within one second, or with a clock that is ahead, its name may sort after the next one's."""
    signal_at(monkeypatch, {20})
    texgibbs(picture, *FRAME, "out=run", fails=True)
    [file], opened = Path("run").glob("events*"), EventLog.__init__

    def renaming(*arguments):
        file.rename(f"run/events.out.tfevents.{int(time.time()) + ahead}.zzz.9.9")
        opened(*arguments)

    monkeypatch.setattr(EventLog, "__init__", renaming)
    texgibbs("resume=run")
    steps = [each.step for each in EventAccumulator("run").Reload().Scalars("flip rate")]
    assert steps == list(range(1, 61))
    assert len(list(Path("run").glob("events*"))) == 2


def test_ctrl_c_writes_a_checkpoint_without_posix_signals(texgibbs, picture, monkeypatch):
    for name in "SIGALRM", "SIGUSR2", "setitimer":
        monkeypatch.delattr(signal, name)
    signal_at(monkeypatch, {7})
    assert "resume=" in texgibbs(picture, *FRAME, "out=run", fails=True).err
    assert sum(each["state"]["step"] for each in torch.load("run/checkpoint.pt")["loops"]) == 7


def test_a_version_3_checkpoint_resumes(texgibbs):
    shutil.copytree(FIXTURES / "run_v3", "run")
    assert "All 12 sweeps are plain" in texgibbs("resume=run").out
    assert EventAccumulator("run").Reload().Scalars("flip rate")[0].step == 6


@pytest.mark.parametrize("name", ["run_v3_frame", "run_v4", "run_v4_trial", "run_v5"])
def test_a_run_keeps_the_method_of_its_release(texgibbs, name):
    shutil.copytree(FIXTURES / name, name)
    texgibbs(f"resume={name}")
    model, version = load_model(f"{name}/model.pt"), int(name[5])
    assert model.levels == (16 if version > 3 else 12)
    assert ("learned 1" in model.names) == (version > 3)
    assert (model.guide is not None) == (version > 4)
    assert read_image(f"{name}/synthesis.png").shape[1] == (3 if version > 4 else 1)


def test_an_ascii_terminal_does_not_stop_a_run(texgibbs):
    words = "filters=[Dx]", "steps=2", "size=16", "out=run"
    ascii_only = ENVIRONMENT | {"PYTHONIOENCODING": "ascii:surrogateescape"}
    command = [sys.executable, "-m", "texgibbs", *words]
    done = subprocess.run(command, env=ascii_only, capture_output=True, check=True)
    assert rb"Size 16\xd716" in done.stdout


def test_an_older_run_in_the_finish_of_a_scan_takes_the_new_one(texgibbs, monkeypatch, no_report):
    def stopping(sampler, rule=finishing.BoundaryRatio):
        signal.raise_signal(signal.SIGINT)
        return rule(sampler)

    np.save("a.npy", overlapping_spheres((26, 26, 26), 3, 0.4, seeded()))
    words = "a.npy", "experiment=phases", "size=[16,16,16]", "windows=cubes", "pores=null"
    texgibbs(*words, "out=whole")
    with monkeypatch.context() as patch:
        patch.setattr(finishing, "BoundaryRatio", stopping)
        texgibbs(*words, "out=run", fails=True)
    saved = torch.load("run/checkpoint.pt")
    first = [each["name"] for each in saved["loops"]].index("cube patterns")
    saved["loops"][first:] = [{"name": "patterns", "steps": 24, "state": {"step": 3}}]
    torch.save(saved | {"version": 3}, "run/checkpoint.pt")
    texgibbs("resume=run")
    assert same("whole", "run", "synthesis.tif")
