"""Every experiment on a simulated GPU, and runs that move between devices."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from gpus import gpu as counted
from simulated import DeviceFault, simulated
from stopping import signal_at

from texgibbs import GibbsSampler, example_image, write_image
from texgibbs.app.runs import gpus
from texgibbs.app.settings.experiments import EXPERIMENTS
from texgibbs.app.settings.keys import Settings
from texgibbs.devices import upload
from texgibbs.errors import InputError
from texgibbs.histograms.binning import tally
from texgibbs.inference.likelihood import Annealing
from texgibbs.learning.rules import Coupled
from texgibbs.matching.joint.pipeline import Refinement
from texgibbs.methods import ising
from texgibbs.methods.learned_candidates import WindowSpace, search, windows_of
from texgibbs.samplers.backends import triton_chains

pytestmark = [
    pytest.mark.skipif(torch.cuda.is_available(), reason="there is a real GPU"),
    pytest.mark.usefixtures("no_report"),
]
FRAME = ["in.png", "filters=[intensity,Dx,Dy]", "select=3", "steps=12", "size=8", "tolerance=1e-3"]
LEARNED = ["in.png", "select=5", "steps=8", "size=16"]
SPECTRAL = [
    "colour.png",
    "experiment=spectral",
    "size=12",
    "steps=3",
    "samples=2",
    "novelty=0",
    "learned=false",
]
PHASES = ["experiment=phases", "size=[6,8,8]", "sweeps=2", "levels=3", "colour.png"]
NETWORK = "energy={_target_:texgibbs.methods.energy.network,width:2,side:2}"
RUNS = {
    "frame": [
        [*FRAME, "samples=2", "diffusion=[1]"],
        ["experiment=sample", "model=0/model.pt", "size=8", "sweeps=2", "samples=2"],
        ["experiment=blend", "model=0/model.pt", "other=0/model.pt", "size=8", "sweeps=1"],
        [
            "experiment=sample",
            "model=0/model.pt",
            "observed=in.png",
            "blur=1",
            "sweeps=2",
            "noise=9",
        ],
        ["in.png", "experiment=likelihood", "model=0/model.pt", "size=8", "sweeps=2"],
    ],
    "learned": [
        ["example=tissue", "shrink=5", *LEARNED[1:]],
        ["experiment=sample", "model=0/model.pt", "size=16", "sweeps=2"],
        ["model=0/model.pt", "observed=colour.png", "mask=gap.png", "sweeps=2"],
        ["experiment=blend", "model=0/model.pt", "other=0/model.pt", "size=16", "sweeps=1"],
        ["in.png", "experiment=likelihood", "model=0/model.pt", "size=16", "sweeps=2"],
    ],
    "csa": [["in.png", "experiment=csa", "select=2", "steps=5", "size=8", "samples=3", "sweeps=2"]],
    "spectral": [
        SPECTRAL[:-1],
        ["experiment=sample", "model=0/model.pt", "observed=colour.png", "steps=2"],
        ["colour.png", "experiment=spectral", "size=[8,8,8]"],
        [
            "in.png",
            "experiment=spectral",
            "filters=[Dx,Dy]",
            "levels=2",
            "steps=2",
            "sweeps=2",
            "size=8",
            "samples=2",
        ],
    ],
    "phases": [
        PHASES,
        [
            "experiment=sample",
            "model=0/model.pt",
            "observed=colour.png",
            "sweeps=1",
            "backend=torch",
        ],
        ["experiment=phases", "cube.npy", "size=12", "sweeps=1"],
        ["experiment=phases", "probabilities=[half.npy,half.npy]", "zoom=3", "sweeps=1"],
        [
            "experiment=sample",
            "model=0/model.pt",
            "size=[8,8]",
            "samples=2",
            "sweeps=1",
            "backend=torch",
        ],
    ],
    "energy": [
        ["in.png", "experiment=energy", NETWORK, "steps=2", "sweeps=1", "size=8", "sampler=gibbs"]
    ],
    "sketch": [["in.png", "experiment=sketch", "atoms=12", "select=1", "share=0.05", "size=8"]],
    "design": [["experiment=design", "targets=[{moments:[0,2]}]", "levels=4", "steps=2"]],
    "analysis": [
        ["in.png", "experiment=discriminate", "window=9"],
        ["in.png", "experiment=segment", "regions=2", "window=9"],
        ["experiment=classify", "filters=[Dx,Dy]"],
    ],
}


@pytest.fixture(autouse=True)
def pictures(picture, tmp_path):
    write_image(example_image("tissue")[..., :24, :24], tmp_path / "colour.png")
    write_image(torch.nn.functional.pad(torch.ones(6, 6), (9,) * 4), tmp_path / "gap.png")
    np.save(tmp_path / "cube.npy", np.indices((24, 24, 24)).sum(0) // 5 % 2)
    np.save(tmp_path / "half.npy", np.full((8, 8), 0.5))


@pytest.fixture
def few_steps(monkeypatch):
    """One step with noise at each scale, and those without. More would repeat their operations."""
    begin = Refinement.__init__

    def shortened(loop, scale, moves, *rest):
        begin(loop, scale, replace(moves, steps=moves.quiet_steps + 1), *rest)

    monkeypatch.setattr(Refinement, "__init__", shortened)


def test_no_experiment_is_left_out():
    words = {word for runs in RUNS.values() for run in runs for word in run}
    assert {name for name in EXPERIMENTS if f"experiment={name}" not in words} == {"frame"}


@pytest.mark.parametrize("name", RUNS)
def test_experiments_keep_to_the_gpu(texgibbs, few_steps, name):
    for index, words in enumerate(RUNS[name]):
        with simulated(interpret=name == "csa") as gpu:
            run = texgibbs(*words, f"out={index}")
        assert "(cuda:0)" in run.out
        assert gpu.launches.total() > 20
        assert bool(gpu.kernels) == (run.metrics["backend"] == "triton")


@pytest.mark.parametrize("name", ["spectral", "phases", "frame"])
@pytest.mark.outside
def test_mps_runs_what_it_can_and_names_what_it_cannot(texgibbs, few_steps, name):
    for index, words in enumerate(RUNS[name]):
        with simulated("mps") as gpu:
            run = texgibbs(*words, "device=mps", f"out={index}")
        assert ("it uses the CPU" in run.err) == (name == "frame")
        assert name == "frame" or gpu.launches.total() > 1000


@pytest.mark.parametrize(
    ("owner", "name", "fault", "kind", "message"),
    [
        (
            Coupled,
            "direction",
            lambda self, got, target: got - target.cpu(),
            "cuda",
            "mixes devices",
        ),
        (
            GibbsSampler,
            "_sweep",
            lambda self, _, numbers: float(numbers.sum()),
            "cuda",
            "inside a sweep",
        ),
        (torch.Tensor, "float", torch.Tensor.double, "mps", "no float64"),
        (torch.Tensor, "erfinv", torch.special.ndtri, "mps", "no special_ndtri"),
    ],
)
def test_the_simulation_catches_a_planted_fault(
    texgibbs, monkeypatch, owner, name, fault, kind, message
):
    monkeypatch.setattr(owner, name, lambda *arguments: fault(*arguments))
    with simulated(kind), pytest.raises(DeviceFault, match=message):
        texgibbs(*(FRAME if kind == "cuda" else SPECTRAL), f"device={kind}", "out=run")


def test_the_search_for_taps_reads_nothing_from_the_device(gravel):
    with simulated() as gpu:
        levels = (gravel * 15).byte().cuda()
        space = WindowSpace(levels, (5, 6), False, torch.Generator())
        made, gpu.reads = windows_of(levels.mT, (5, 6), True, torch.Generator()), 0
        [(kernels, _)] = search([space], [made], 0)
        assert kernels.is_cuda and gpu.reads == 0


def test_annealing_reads_nothing_from_the_device():
    with simulated() as gpu:
        sampler = GibbsSampler(ising(0.3).cuda(), torch.zeros(2, 1, 8, 8, dtype=torch.uint8).cuda())
        sampler.sweep(1)
        gpu.reads = 0
        assert Annealing("annealing", sampler, [0.2, 0.5, 1]).run().work.is_cuda
        assert gpu.reads == 0


def test_without_triton_a_gpu_sweeps_on_the_c_kernel(texgibbs, monkeypatch):
    monkeypatch.setattr(triton_chains, "missing", lambda _: "Triton is not installed.")
    with simulated() as gpu:
        run = texgibbs(*FRAME, "out=run")
    assert "Gibbs sweeps run on the CPU" in run.err
    assert run.metrics["backend"] == "native"
    assert gpu.launches.total() > 100 and not gpu.kernels


def test_auto_passes_over_a_card_that_torch_has_no_kernels_for(texgibbs, monkeypatch):
    def refuse(*_):
        raise RuntimeError("CUDA error: no kernel image is available for execution on the device")

    with simulated() as gpu:
        monkeypatch.setattr(gpu, "put", refuse)
        run = texgibbs(*FRAME, "out=run")
        assert "no kernel image" in texgibbs(*FRAME, "device=cuda", "out=no", fails=True).err
    assert "no kernel image" in run.err and "(cpu)" in run.out


@pytest.mark.parametrize(("words", "step"), [(FRAME, 5), (LEARNED, 5), (SPECTRAL, 42)])
@pytest.mark.parametrize("first", ["cuda", "cpu"])
@pytest.mark.outside
def test_a_run_goes_on_on_another_device(texgibbs, monkeypatch, words, step, first):
    signal_at(monkeypatch, {step})
    with simulated():
        texgibbs(*words, f"device={first}", "out=run", fails=True)
        if first == "cpu":
            run = texgibbs("resume=run", "device=cuda")
    if first == "cuda":
        run = texgibbs("resume=run")
    assert "its image will differ" in run.err
    assert ("(cpu)" in run.out) == (first == "cuda")
    assert Path("run/synthesis.png").exists()


def test_an_older_run_with_a_gpus_generator_goes_on_without_one(texgibbs, monkeypatch):
    signal_at(monkeypatch, {5})
    texgibbs(*FRAME, "out=run", fails=True)
    saved, record = torch.load("run/checkpoint.pt"), json.loads(Path("run/run.json").read_text())
    for loop in saved["loops"]:
        loop["state"]["sampler"]["generator"] = torch.arange(16, dtype=torch.uint8)
    torch.save(saved, "run/checkpoint.pt")
    del record["generator"]
    config = Path("run/config.yaml").read_text().replace("chains: null\n", "")
    Path("run/config.yaml").write_text(config.replace("batch: null\n", ""))
    Path("run/run.json").write_text(json.dumps(record | {"device": "cuda:0"}))
    assert "its image will differ" in texgibbs("resume=run", "device=cpu").err


def test_ranks_and_jobs_get_cards_of_their_own(monkeypatch):
    def chosen(device, job=0):
        return gpus.choose_device(Settings(device=device), job, False).index

    with simulated(cards=2):
        assert [chosen("auto", job) for job in range(3)] == [0, 1, 0]
        assert chosen("cuda:1", 2) == 1
        for key, value in {
            "RANK": 1,
            "LOCAL_RANK": 1,
            "WORLD_SIZE": 4,
            "LOCAL_WORLD_SIZE": 2,
        }.items():
            monkeypatch.setenv(key, str(value))
        assert chosen("cuda") == chosen("auto") == 1
        with pytest.raises(InputError, match="all would take cuda:0"):
            chosen("cuda:0")
        monkeypatch.setenv("LOCAL_WORLD_SIZE", "3")
        with pytest.raises(InputError, match="3 ranks needs a GPU of its own, but there are 2"):
            chosen("auto")


@pytest.mark.outside
def test_mps_takes_odd_sizes_holes_and_doubles(texgibbs):
    grass = example_image("grass")[..., :43, :37]
    write_image(grass, "odd.png")
    write_image(torch.nn.functional.pad(torch.ones(9, 9), (9, 19, 9, 25)), "hole.png")
    np.save("doubles.npy", (grass[0, 0] > 0.5).double().numpy() / 3)
    spectral = "odd.png", "experiment=spectral", "mask=hole.png", "flatten=true", "steps=1"
    for words in spectral, ("doubles.npy", "experiment=phases", "size=12", "sweeps=1"):
        with simulated("mps"):
            assert "(mps:0)" in texgibbs(*words, "device=mps:0", "out=run", "overwrite=true").out


@pytest.mark.parametrize(
    ("kind", "fault", "message"),
    [
        ("mps", lambda x: torch.nn.functional.adaptive_max_pool2d(x[None], 2), "sizes divide"),
        ("cuda", lambda x: x.index_add(0, x[0].long(), x), "no fixed order"),
    ],
)
def test_the_simulation_knows_each_devices_rules(kind, fault, message):
    with simulated(kind), pytest.raises(DeviceFault, match=message):
        fault(torch.ones(5, 5, device=kind))


def test_sums_in_a_fixed_order_equal_torchs_own():
    bins, weights = torch.randint(5, (2, 3, 40)), torch.rand(2, 3, 40)
    with simulated():
        counts = tally(bins.cuda(), 5, weights.cuda()).cpu()
    torch.testing.assert_close(counts, torch.zeros(2, 3, 5).scatter_add(2, bins, weights))


def test_a_run_without_sweeps_compiles_no_kernel(texgibbs, few_steps, monkeypatch):
    monkeypatch.setattr(triton_chains, "missing", lambda _: pytest.fail("Triton was looked for"))
    with simulated():
        assert texgibbs(*SPECTRAL, "out=run").metrics["backend"] == "torch"


def test_the_simulation_counts_uploads_sorts_and_memory():
    with simulated() as gpu:
        values = upload(torch.ones(1000), torch.device("cuda"))
        assert (gpu.reads, gpu.peak) == (0, 4000)
        places = torch.zeros(1000, dtype=torch.long).cuda()
        values.index_put_((places,), values.clone(), accumulate=True)
        assert (gpu.reads, gpu.launches["index_put_"], gpu.peak, gpu.held) == (1, 14, 16000, 12000)


@pytest.mark.outside
def test_whole_fits_keep_within_their_launches_and_waits():
    _, frame, _, *matching = (
        [int(e.replace(",", "")) for e in row[1:3] if e[0].isdigit()] for row in counted()
    )
    assert frame[0] <= 45_000 and frame[1] <= 500
    assert all(waits <= 150 for _, waits in matching)


@pytest.mark.outside
def test_the_check_for_a_card_fails_without_one_and_passes_its_rehearsal():
    root = Path(__file__).parents[2]
    command = [sys.executable, root / "scripts/bench/card.py"]
    paths = os.environ | {"PYTHONPATH": f"{root}/tests:{root}/scripts/checks"}
    refused = subprocess.run(command, env=paths, capture_output=True, text=True)
    assert refused.returncode and "no CUDA card" in refused.stderr
    assert "| `segment` |" in subprocess.check_output(
        [*command, "--rehearse"], env=paths, text=True
    )
