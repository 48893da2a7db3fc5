import hashlib
import json
import shlex
from pathlib import Path

import pytest
import yaml

pytestmark = pytest.mark.usefixtures("no_report")

QUICK = ["filters=[intensity]", "steps=1", "size=8"]


@pytest.mark.parametrize(
    "name", ["a b,c [1] (2) é.PNG", "levels=3.png", "${x} \\${y} 'q\".png", "-1\\\\.png"]
)
def test_any_name_works_as_the_image_and_stays_text(texgibbs, picture, name):
    file = Path(picture).rename(name).absolute()
    texgibbs(name, *QUICK, "out=run")
    assert yaml.safe_load(Path("run/config.yaml").read_text(encoding="utf-8"))["image"] == str(file)
    record = json.loads(Path("run/run.json").read_text())
    assert record["inputs"] == {str(file): hashlib.sha256(file.read_bytes()).hexdigest()}
    assert (record["seed"], record["backend"]) == (0, "native")
    assert "torch" in record["versions"]


def test_a_grammar_error_shows_quoting_that_works(texgibbs, picture):
    advice = texgibbs(picture, *QUICK, "out=résultats (1)", fails=True).err
    [quoted] = shlex.split(advice[advice.index('"') : advice.rindex('"') + 1])
    texgibbs(picture, *QUICK, quoted)
    assert Path("résultats (1)/synthesis.png").exists()


def test_a_path_that_looks_like_a_number_keeps_its_name(texgibbs, picture):
    Path(picture).rename("1e3")
    texgibbs("image=1e3", *QUICK, "--out", "0.10")
    assert Path("0.10/metrics.json").exists()


def test_a_flag_gives_a_number_to_a_key_that_also_takes_paths(texgibbs):
    assert "outside: 0\n" in texgibbs("experiment=phases", "--outside", "0", "--cfg", "job").out


def test_out_takes_an_escaped_dollar_as_text(texgibbs, picture):
    texgibbs(picture, *QUICK, 'out="a\\${x}${seed}"')
    assert Path("a${x}0/synthesis.png").exists()
    assert "already complete" in texgibbs('resume="a\\${x}0"').out


def test_an_earlier_run_is_replaced_only_on_request_and_only_by_a_valid_one(texgibbs, picture):
    texgibbs(picture, *QUICK, "samples=2", "out=run")
    Path("run/notes.txt").write_text("mine")
    before = {each.name: each.read_bytes() for each in Path("run").iterdir()}
    assert "overwrite=true" in texgibbs(picture, *QUICK, "out=run", fails=True).err
    texgibbs("absent.png", "out=run", "overwrite=true", fails=True)
    assert "already complete" in texgibbs("resume=run").out
    assert before == {each.name: each.read_bytes() for each in Path("run").iterdir()}
    texgibbs(picture, *QUICK, "out=run", "overwrite=true")
    assert Path("run/notes.txt").exists()
    assert not Path("run/synthesis_1.png").exists()


@pytest.mark.parametrize("words", [[], ["experiment=spectral", "filters=fur"], ["experiment=csa"]])
def test_a_run_that_cannot_fit_is_refused_with_the_estimate(texgibbs, picture, words):
    assert " GB" in texgibbs(picture, *words, "size=[90000,90000]", "out=run", fails=True).err


def test_a_key_with_no_effect_is_pointed_out(texgibbs, picture):
    assert "sweeps has no effect" in texgibbs(picture, *QUICK, "sweeps=3", "out=run").err


@pytest.mark.parametrize("start", ["", "\ufeff", "---\n"])
def test_a_users_experiment_file_counts_however_it_was_saved(texgibbs, picture, start):
    Path("conf/experiment").mkdir(parents=True)
    text = "# @package _global_\r\ndefaults: [frame, _self_]\r\nlevels: 3\r\nsteps: 50\r\n"
    Path("conf/experiment/mine.yaml").write_bytes((start + text).encode())
    texgibbs("--config-dir", "conf", picture, "experiment=mine", *QUICK, "out=run")
    config = yaml.safe_load(Path("run/config.yaml").read_text())
    assert (config["levels"], config["steps"]) == (3, 1)
