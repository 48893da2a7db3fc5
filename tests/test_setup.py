"""scripts/setup, in a copy of the project and with stand-ins for the Pythons."""

import shutil
import subprocess
from pathlib import Path

import pytest

from texgibbs import native
from texgibbs.samplers.backends import triton_chains

ROOT = Path(__file__).parents[1]
PYTHON = """#!/bin/bash
echo "{name} $*" >> {log}
[[ $1 == -c ]] && exit {status}
if [[ $2 == venv ]]; then mkdir -p .venv/bin; cp "$0" .venv/bin/python; touch .venv/pyvenv.cfg; fi
"""


@pytest.fixture
def setup(tmp_path):
    for name in (
        "scripts/setup",
        "pyproject.toml",
        "setup.py",
        "constraints.txt",
        "texgibbs/native/csrc/draw.h",
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "bin").mkdir()
    for tool in ("bash", "dirname", "cat", "cksum", "tee", "mkdir", "cp", "touch"):
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))

    def run(pythons):
        for name, suits in pythons.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(
                PYTHON.format(name=name, log=tmp_path / "log", status=int(not suits))
            )
            (tmp_path / name).chmod(0o755)
        done = subprocess.run(
            [tmp_path / "scripts/setup"],
            env={"PATH": str(tmp_path / "bin")},
            capture_output=True,
            text=True,
        )
        return done, (tmp_path / "log").read_text()

    return run


def test_no_suitable_python_is_named_before_any_download(setup):
    done, log = setup({"bin/python3": False})
    assert done.returncode == 1 and "needs Python 3.11" in done.stderr
    assert "pip" not in log and "venv" not in log


def test_a_venv_of_the_wrong_python_is_made_anew_by_a_suitable_one(setup, tmp_path):
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv/pyvenv.cfg").touch()
    done, log = setup({"bin/python3": False, "bin/python3.12": True, ".venv/bin/python": False})
    assert done.returncode == 0
    assert "bin/python3.12 -m venv --clear" in log and "bin/python3.12 -m pip install" in log


def test_windows_is_told_what_helps_there(monkeypatch):
    monkeypatch.setattr("platform.system", lambda: "Windows")
    monkeypatch.setattr(native, "_module", None)
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    for advice in native.missing(), triton_chains.missing(None):
        assert "WSL" in advice and "gcc" not in advice
