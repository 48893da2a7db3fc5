import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import torch
import yaml
from torch import nn

from texgibbs import TextureModel, __version__, read_image, save_model
from texgibbs.app.runs import job
from texgibbs.app.settings.experiments import EXPERIMENTS, RUN
from texgibbs.app.settings.keys import meaning_of
from texgibbs.methods import ising

pytestmark = pytest.mark.usefixtures("no_report")

QUICK = ["filters=[intensity,Dx]", "steps=2"]
MINE = "experiment: csa\nsize: 12\nsteps: 2\nselect: 1\n"


def settings_of(folder):
    return yaml.safe_load(Path(folder, "config.yaml").read_text(encoding="utf-8"))


def test_help_the_version_and_a_mistyped_key_need_no_torch(tmp_path):
    (tmp_path / "a.yml").write_text("levles: 4")
    code = """
import contextlib, sys
from texgibbs.app.cli import main
for word in "--help", "--version", "levles=4", "config=a.yml", "steps=many":
    sys.argv[1:] = [word]
    with contextlib.suppress(SystemExit):
        main()
assert "torch" not in sys.modules
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert run.stdout.endswith(f"texgibbs {__version__}\n")
    assert run.stderr.count("Did you mean levels?") == 2


def test_help_explains_each_key(texgibbs):
    shown = texgibbs("experiment=csa", "reach=7", "--help").out
    assert "reach=7" in shown
    assert all(meaning_of(key, "csa") in shown for key in EXPERIMENTS["csa"].keys[1:])
    assert "model=null" not in shown


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sead: 7", "Did you mean seed?"),
        ("reach: 3", "belongs to experiment=csa"),
        ("steps: many", "steps is 'many'; give a whole number"),
        ("steps: 2.5", "give a whole number"),
        ("periodic: maybe", "give true or false"),
        ("size: big", "[256,256]"),
        ("select: [1]", "select is [1]"),
        ("experiment: spectrl", "Did you mean spectral?"),
        ("task: spectrl", "Did you mean spectral?"),
    ],
)
def test_a_wrong_key_or_type_is_named_wherever_it_stands(texgibbs, line, message):
    Path("a.yaml").write_text(line)
    for word in "config=a.yaml", line.replace(": ", "="):
        assert message in texgibbs(word, "out=run", fails=True).err
        assert not Path("run").exists()


@pytest.mark.parametrize(
    ("words", "unused"),
    [
        ("config=a.yaml filters=[Dx] select=all criterion=l1 +levles=3", "levles criterion sweeps"),
        ("experiment=csa offsets=[[0,1]] select=1 sweeps=1 example=brick", "example select sweeps"),
        ("experiment=spectral filters=[Dx] sweeps=1 move=gibbs", "move sweeps"),
        ("experiment=spectral filters=[Dx] sweeps=1 move=gibbs solver=annealed levels=2", "steps"),
    ],
)
def test_a_key_that_the_method_has_no_use_for_is_noted(texgibbs, picture, words, unused):
    Path("a.yaml").write_text("sweeps: 5")
    lines = texgibbs(picture, *words.split(), "steps=1", "size=8", "out=run").err.splitlines()
    assert [each.split()[1] for each in lines if "has no effect" in each] == unused.split()


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_experiment_reads_the_keys_that_it_lists(texgibbs, picture, monkeypatch, name):
    save_model(ising(0.2), "m.pt")
    words = {
        "sample": ["model=potts", "sweeps=1", "size=8"],
        "blend": ["model=m.pt", "other=m.pt", "sweeps=1", "size=8"],
        "csa": [picture, "select=1", "steps=1"],
        "phases": [picture, "levels=2", "size=8", "sweeps=1"],
        "likelihood": [picture, "model=potts", "sweeps=1", "size=8"],
        "energy": [picture, "energy._target_=texgibbs.methods.energy.network", "steps=1", "size=8"],
        "design": ["steps=1", "levels=8"],
        "sketch": [picture, "atoms=30", "select=2", "share=0.02", "posterior=gibbs", "steps=1"],
        "segment": [picture, "filters=[Dx]"],
        "discriminate": [picture, f"other={picture}"],
        "classify": ["filters=[Dx]"],
    }.get(name, [picture, *QUICK])
    seen, run = [], job.run_job
    monkeypatch.setattr(job, "run_job", lambda *given: seen.append(given[0]) or run(*given))
    texgibbs(f"experiment={name}", *words, "out=run")
    of_other_inputs = {
        "sample": "zoom blur noise greys known origin fractions spacing formats pores mask "
        "steps solver outside background permeability unit energy",
        "energy": "levels",
        "spectral": "zoom blur noise formats sweeps",
        "phases": "zoom blur noise greys origin outside background",
        "frame": "column",
        "csa": "sweeps",
    }
    unread = {*RUN.split(), "example", *of_other_inputs.get(name, "").split()}
    assert set(EXPERIMENTS[name].keys) - seen[0].read <= unread


def test_a_key_that_the_run_never_looks_at_is_noted(texgibbs, picture):
    unused = "backend=torch", "bins=5", "novelty=0.2", "solver=auto", "steps=3", "tolerance=0.5"
    run = texgibbs(picture, "experiment=spectral", "size=[8,8,8]", "samples=1", *unused, "out=run")
    noted = [line.split()[1] for line in run.err.splitlines() if "has no effect" in line]
    assert noted == [each.split("=")[0] for each in unused]


def test_the_page_of_keys_is_that_of_the_table():
    folder = Path(__file__).parents[2] / "docs"
    page = runpy.run_path(str(folder / "keys.py"))["page"]()
    assert page == (folder / "keys.md").read_text(encoding="utf-8"), "run docs/keys.py"


def test_a_run_is_repeated_from_its_folder_anywhere(texgibbs, picture, monkeypatch, tmp_path):
    Path(picture).rename("a${b}.png")
    texgibbs(r"image='a\${b}.png'", *QUICK, "seed=3", "out=first")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    forms = ["config=../first"], ["../first/config.yaml"], ["-cp", "../first", "-cn", "config"]
    for index, words in enumerate([*forms, ["config=../first", "seed=4"]]):
        assert not texgibbs(*words, f"out={index}").err
        same = torch.equal(*(read_image(f"{f}/synthesis.png") for f in (index, "../first")))
        assert same == ("seed=4" not in words)


def test_a_comparison_is_repeated_from_its_folder(texgibbs):
    texgibbs("experiment=paper/marginals", "steps=1", "levels=16", "out=first")
    texgibbs("config=first", "out=again")
    assert settings_of("again") | {"out": 0} == settings_of("first") | {"out": 0}


@pytest.mark.parametrize(
    "data",
    [
        MINE.encode(),
        ("# @package _global_\n" + MINE).replace("\n", "\r\n").encode("utf-16"),
        MINE.encode("utf-16-be"),
        MINE.replace("experiment", "task").encode("utf-8-sig"),
        b"defaults: [base]\nhalf: 6\nselect: 1\nsize: ['${half}', 12]",
    ],
)
@pytest.mark.parametrize(
    "words", [["config=d/experiment/mine.yml"], ["--config-dir", "d", "experiment=mine"]]
)
def test_any_yaml_file_gives_settings(texgibbs, data, words):
    Path("d/experiment").mkdir(parents=True)
    Path("d/experiment/base.yml").write_text("defaults: [/experiment/csa, _self_]\nsteps: 2")
    Path("d/experiment/mine.yml").write_bytes(data)
    assert not texgibbs(*words, "reach=2", "shrink=1", "out=run").err
    assert [settings_of("run")[key] for key in ("task", "steps", "reach")] == ["csa", 2, 2]


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"size: [", "not valid YAML"), (b"- 1", "key: value"), (b"\0\1\2\3\xe9", "YAML")],
)
def test_a_broken_file_is_named(texgibbs, data, message):
    Path("a.yaml").write_bytes(data)
    assert message in texgibbs("config=a.yaml", fails=True).err


@pytest.mark.parametrize("size", ["size=8x12", "size=8,12", "--size=8X12"])
def test_other_programs_habits_work(texgibbs, picture, size):
    texgibbs(picture, *QUICK, size, "--seed", "3", "--periodic", "-o", "my run")
    config = settings_of("my run")
    assert (config["size"], config["seed"], config["periodic"]) == ([8, 12], 3, True)
    assert "Did you mean seed?" in texgibbs("--sead", "3", fails=True).err


def test_a_new_kind_is_one_class_and_a_model_alone_is_sampled(texgibbs):
    class Stripes(TextureModel):
        kind, names = "stripes", ("mean",)

        def __init__(self):
            super().__init__()
            self.grey = nn.Parameter(torch.tensor(0.6), requires_grad=False)

        def sample(self, size, *, samples=1, start=0, guide=0, **options):
            assert start == guide == 0  # names that a Gibbs model also has keep their defaults
            return (self.grey * (torch.arange(size[1]) % 2)).expand(samples, 1, *size)

        def errors(self, images):
            return (images.mean((2, 3)) - self.grey / 2).abs()

        def settings(self):
            return {}

        @classmethod
        def restore(cls, settings, state):
            return cls()

    Stripes().save("m.pt")
    run = texgibbs("model=m.pt", "size=8", "steer=1", "out=run")
    assert "experiment=sample" in run.err
    assert "steer has no effect" in run.err
    assert run.metrics["errors"] == {"mean": pytest.approx(0, abs=1e-6)}


@pytest.mark.parametrize(
    "launcher", [[], pytest.param(["+cluster=local"], marks=pytest.mark.outside)]
)
def test_a_sweep_lists_every_job_that_failed(texgibbs, picture, launcher):
    words = "-m", *launcher, *QUICK, "size=8", "out=sweep"
    listing = texgibbs(*words, f"image=a.png,{picture},b.png", fails=None).err
    assert "2 of the sweep's jobs failed" in listing
    assert "image=a.png" in listing
    assert "image=b.png" in listing
    assert Path("sweep/1/metrics.json").exists()
    assert "1 of" in texgibbs(*words, "image=c.png", fails=None).err
